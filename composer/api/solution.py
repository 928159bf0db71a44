"""What `solve` returns."""

import inspect
from typing import Any, Self

import numpy as np
from attrs import asdict, evolve, field, fields, frozen
from scipy import sparse

from composer.api.snapshot import Snapshot
from composer.arrays import Floats, Ints
from composer.errors import InputError
from composer.model.answer import Answer
from composer.old_names import provide_names

# Of the state in a pickle. Raise it when a value changes its meaning, and go on reading the others.
FORMAT = 1


def require_known_format(version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"This pickle has format {version}, and this kcomposer reads up to format {FORMAT}. "
            "Upgrade kcomposer."
        )


@frozen(eq=False, getstate_setstate=False)
class Solution:
    """A clustering that has passed every constraint's check. No cluster is empty."""

    __module__ = "composer"  # Pickles name it by its public path.

    labels: Ints = field(repr=False)
    """Each point's cluster, or its main one; -1 for an outlier."""
    center_indices: Ints | None = field(repr=False)
    """Each cluster's row in the sites, or in the data; None where centers are free."""
    centers: Floats | None = field(repr=False)
    """Each cluster's coordinates in the input's units; None for matrices and graphs."""
    cost: float
    lower_bound: float
    """No solution of this problem costs less."""
    factor: float | None
    """The route's proved worst-case ratio to the optimum."""
    route: str
    optimal: bool
    """Whether `cost` is proved optimal."""
    notes: tuple[str, ...] = field(repr=False)
    """Warnings and remarks about the input and the run."""
    _answer: Answer | Snapshot = field(repr=False)
    idle_sites: Ints = field(factory=lambda: np.zeros(0, np.int64), repr=False, kw_only=True)
    """The sites that are kept open and serve nobody, as rows in the sites or in the data."""

    @classmethod
    def _of(cls, answer: Answer) -> Self:
        clustering, guarantee = answer.clustering, answer.guarantee
        return cls(
            clustering.labels,
            clustering.centers if clustering.centers.ndim == 1 else None,
            answer.center_coordinates,
            guarantee.cost,
            guarantee.lower_bound,
            guarantee.factor,
            guarantee.route,
            guarantee.optimal,
            answer.notes,
            answer,
            idle_sites=answer.idle_sites,
        )

    @property
    def memberships(self) -> sparse.csr_array:
        """Points × clusters: how much of each point each cluster holds."""
        if isinstance(self._answer, Snapshot):
            return self._answer.membership_matrix(self.labels)
        return self._answer.task.view(self._answer.clustering).memberships

    def summary(self) -> str:
        """For a person: cost and bound, each constraint at its tightest, and the clusters."""
        from composer.present.summary import summarize

        answer = self._answer
        return answer.summary if isinstance(answer, Snapshot) else summarize(answer)

    def to_frame(self) -> Any:
        """The input's rows with `cluster`, `distance` and, where centers are sites, `center`.

        A pandas frame with the input's index if the input was one, and otherwise a polars frame.
        """
        from composer.present.results import result_frame

        answer = self._answer
        return answer.to_frame() if isinstance(answer, Snapshot) else result_frame(answer)

    def plot(self, ax: Any = None) -> Any:
        """Draw a map or a projection of the clusters, and return the matplotlib axes."""
        from composer.present.plots import plot_clusters

        answer = self._answer
        return answer.plot(ax) if isinstance(answer, Snapshot) else plot_clusters(answer, ax)

    def _without_rows(self, why: str) -> Self:
        """Also without the notes about the input and the names of groups, which quote cells."""
        answer = self._answer
        assert isinstance(answer, Answer)
        notes = tuple(note for note in self.notes if note not in answer.task.notes)
        return evolve(self, notes=notes, answer=Snapshot.without_rows(answer, why, False))

    def __new__(cls, *values: Any, **named: Any) -> Self:
        if not values and not named:  # Only a pickle of version 0.1.0 gives no argument.
            provide_names()
        return object.__new__(cls)

    def __getnewargs__(self) -> tuple[int]:
        return (FORMAT,)

    def __getstate__(self) -> dict[str, Any]:
        answer = self._answer
        snapshot = answer if isinstance(answer, Snapshot) else Snapshot.of(answer)
        return {
            **{name: getattr(self, name) for name in _PUBLIC_FIELDS},
            "notes": tuple(map(str, self.notes)),
            "format": FORMAT,
            "snapshot": asdict(snapshot, recurse=False),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        answer: Answer | Snapshot
        if "format" in state:
            require_known_format(state["format"])
            answer = Snapshot(**state["snapshot"])
        else:
            from composer.api.old_answers import rebuild_answer

            answer = rebuild_answer(state["_answer"])
        values = {name: state[name] for name in _PUBLIC_FIELDS if name in state}
        Solution.__init__(self, **values, answer=answer)


_PUBLIC_FIELDS = [entry.name for entry in fields(Solution) if not entry.name.startswith("_")]
# `inspect.signature` and `help` go by `__new__`.
Solution.__new__.__signature__ = inspect.signature(Solution.__init__)  # type: ignore[attr-defined]
