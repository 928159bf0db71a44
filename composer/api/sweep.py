"""Solving one problem again and again, as one value varies."""

from collections.abc import Callable
from typing import Any, Self

from attrs import evolve, frozen

from composer.api.binding import read_constraints
from composer.api.request import read_arguments
from composer.api.solving import answer_request
from composer.errors import InfeasibleError, InputError, NoSolutionError
from composer.model.context import Context
from composer.model.text import split
from composer.present.sweep import Step, Sweep


@frozen
class Variation:
    target: str
    """NAME.KEY, NAME.KEY.GROUP or k."""
    values: tuple[str, ...]

    @classmethod
    def read(cls, text: str) -> Self:
        *start, listed = split(text, "=")
        target, values = (
            "=".join(start).strip(),
            tuple(value.strip() for value in split(listed, ",")),
        )
        if not all(values) or (target != "k" and "." not in target):
            raise InputError(
                f"--vary takes NAME.KEY=A,B,…, such as privacy.min=10,50,100 or k=2,4,8, not {text!r}."
            )
        if target == "k" and not all(map(str.isdecimal, values)):
            raise InputError(f"k must be a whole number of at least 1; see {text!r}.")
        return cls(target, values)

    def apply(
        self, value: str, k: int | None, constraints: list[str]
    ) -> tuple[int | None, list[str]]:
        """k and the constraints with this value. A constraint that is not there is added."""
        if self.target == "k":
            return int(value), constraints
        name, _, key = self.target.partition(".")
        own = [text for text in constraints if _folded(text.partition(":")[0]) == _folded(name)]
        if len(own) > 1:
            raise InputError(
                f"There are {len(own)} {name} constraints, and --vary cannot tell which."
            )
        settings = split(own[0].partition(":")[2], ",") if own else []
        kept = [
            text for text in settings if _folded("=".join(split(text, "=")[:-1])) != _folded(key)
        ]
        varied = f"{name}:{','.join([*kept, f'{key}={value}'])}"
        return k, [varied if text in own else text for text in constraints] + [varied] * (not own)


def run_sweep(
    data: Any,
    k: int | None,
    arguments: dict[str, Any],
    variation: Variation,
    announce: Callable[[str], None],
    watcher: Callable[[Context], None],
) -> tuple[Sweep, list[str]]:
    """The sweep and its notes. Ctrl-C ends it with the steps so far."""
    cases = []
    for value in variation.values:  # A mistake in the last value should not wait for the others.
        most, texts = variation.apply(value, k, list(arguments["constraints"]))
        cases.append((value, most, arguments | {"constraints": read_constraints(texts)}))
        read_arguments(data, *cases[-1][1:])
    steps, notes = [], list[str]()
    for value, most, case in cases:
        announce(value)
        request, settings = read_arguments(data, most, case)
        try:
            answer = answer_request(
                request, evolve(settings, watcher=watcher, keep_on_interrupt=True)
            )
        except InfeasibleError as error:
            steps.append(Step(value, "infeasible", message=str(error)))
        except NoSolutionError as error:
            steps.append(Step(value, "no solution", message=str(error)))
        except KeyboardInterrupt:
            steps.append(Step(value, "interrupted"))
        else:
            status = "interrupted" if answer.interrupted else "solved"
            steps.append(Step(value, status, answer.guarantee, len(answer.clustering.centers)))
            notes += answer.notes
        if steps[-1].status == "interrupted":
            break
    return Sweep(variation.target, arguments["objective"], tuple(steps)), notes


def _folded(name: str) -> str:
    return name.replace('"', "").strip().casefold().replace("_", "-")
