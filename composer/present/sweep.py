"""The result of a sweep, as text and as data."""

from typing import Any

import numpy as np
from attrs import frozen

from composer.arrays import Floats
from composer.model.answer import Guarantee
from composer.present.wording import aligned, gap, number

_BAR_WIDTH = 24


@frozen
class Step:
    value: str
    status: str
    """One of solved, infeasible, no solution and interrupted."""
    guarantee: Guarantee | None = None
    clusters: int | None = None
    message: str | None = None


@frozen
class Sweep:
    target: str
    """What varies, as in privacy.min."""
    objective: str
    steps: tuple[Step, ...]

    def series(self, name: str) -> Floats:
        """A field of each step's guarantee, or NaN."""
        return np.array([getattr(step.guarantee, name, np.nan) for step in self.steps], float)

    def places(self) -> Floats:
        """Where the steps stand on an axis: at their values, if those are far enough apart."""
        try:
            values = np.array([float(step.value) for step in self.steps])
        except ValueError:
            values = np.full(len(self.steps), np.nan)
        if np.isfinite(values).all():
            gaps = np.diff(values)
            if len(gaps) and gaps.min() > np.ptp(values) / 20:
                return values
        return np.arange(len(self.steps), dtype=float)

    def rows(self) -> list[tuple[str, ...]]:
        """The column names, then the steps."""
        rows: list[tuple[str, ...]] = [
            (self.target, "cost", "lower bound", "gap", "clusters", "route")
        ]
        for step in self.steps:
            if (found := step.guarantee) is None:
                rows.append((step.value, step.status, "", "", "", ""))
            else:
                figures = number(found.cost, 6), number(found.lower_bound, 6)
                excess = gap(found.cost, found.lower_bound) or "unknown"
                rows.append((step.value, *figures, excess, str(step.clusters), found.route))
        return rows

    def text(self) -> str:
        costs, bounds = (np.nan_to_num(self.series(name)) for name in ("cost", "lower_bound"))
        unit = costs.max(initial=0) / _BAR_WIDTH or 1
        bars = ["█ bound, ░ up to cost"]
        for cost, bound in zip(costs, bounds, strict=True):
            bars.append(("█" * round(bound / unit)).ljust(round(cost / unit), "░"))
        return "\n".join(
            aligned([(*row, bar) for row, bar in zip(self.rows(), bars, strict=True)], (5, 6))
        )

    def records(self) -> list[dict[str, Any]]:
        fields = "cost", "lower_bound", "factor", "route", "optimal"
        return [
            {
                "value": _typed(step.value),
                "status": step.status,
                **{name: getattr(step.guarantee, name, None) for name in fields},
                "clusters": step.clusters,
                "message": step.message,
            }
            for step in self.steps
        ]


def _typed(text: str) -> str | float:
    try:
        value = float(text)
    except ValueError:
        return text
    return int(value) if value.is_integer() else value if np.isfinite(value) else text
