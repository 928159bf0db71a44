"""The arguments that describe a problem, checked one by one."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, get_args

import attrs
from attrs import field, frozen

from composer.errors import InputError, unknown
from composer.model.context import Effort
from composer.model.problem import Objective
from composer.planning.runner import Settings
from composer.space.coordinates import METRICS

SCALES = ("none", "standard", "range")


def _kept(value: Any) -> Any:
    """An iterator as a list, since arguments are read more than once."""
    return list(value) if isinstance(value, Iterator) else value


@frozen(eq=False)
class Request:
    """See `solve`."""

    data: Any
    k: int | None = None
    objective: Objective = "center"
    constraints: Any = field(default=(), converter=_kept)
    features: Any = field(default=None, converter=_kept)
    columns: Any = None
    scale: str = "none"
    metric: str = "euclidean"
    assume_metric: bool = False
    sites: Any = field(default=None, converter=_kept)
    site_columns: Any = None
    weights: Any = field(default=None, converter=_kept)
    opening_cost: Any = field(default=None, converter=_kept)
    power: float = 1
    reuse_sites: bool = False

    def __attrs_post_init__(self) -> None:
        if self.k is not None:
            _require_whole("k", self.k, 1)
        _require_one_of("objective", self.objective, get_args(Objective))
        _require_one_of("scale", self.scale, SCALES)
        _require_one_of("metric", self.metric, [*METRICS, "precomputed"])
        _require_positive("power", self.power)
        if self.power != 1 and self.objective not in ("center", "median"):
            raise InputError(
                f"power is for the objectives center and median, not {self.objective}. Leave it out."
            )
        if self.weights is not None and self.objective == "center":
            raise InputError(
                "weights multiply costs in the objectives median, means and facility, and a radius "
                "has no use for them. Leave them out, or give a constraint load=COLUMN."
            )
        if self.weights is not None and self.objective == "count":
            raise InputError(
                "The objective count serves every point, and has no use for weights. Leave them "
                "out, give a constraint load=COLUMN, or choose the objective cover."
            )
        if self.opening_cost is None and self.objective == "facility":
            raise InputError(
                "The objective facility needs opening_cost: a number or a site column."
            )
        if self.opening_cost is not None and self.objective != "facility":
            raise InputError(
                "opening_cost is for the objective facility. Choose that, or leave it out."
            )


def read_arguments(data: Any, k: int | None, arguments: dict[str, Any]) -> tuple[Request, Settings]:
    """Split the keyword arguments of `solve` into what to solve and how."""
    what, how = attrs.fields_dict(Request), ("effort", "route", "base", "time_limit", "seed")
    for name in arguments:
        if name not in what and name not in how:
            raise unknown("argument", name, [*what, *how])
    settings = Settings(**{name: arguments[name] for name in how if name in arguments})
    _require_one_of("effort", settings.effort, get_args(Effort))
    _require_whole("seed", settings.seed, 0)
    if settings.time_limit is not None:
        _require_positive("time_limit", settings.time_limit)
    request = Request(data, k, **{name: arguments[name] for name in what if name in arguments})
    return request, attrs.evolve(settings, seed=int(settings.seed))


def _require_one_of(name: str, value: Any, known: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _require_whole(name: str, value: Any, least: int) -> None:
    if not _is_number(value) or value % 1 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _require_positive(name: str, value: Any) -> None:
    if not _is_number(value) or value <= 0:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")
