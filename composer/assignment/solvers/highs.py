"""Linear and integer programs, built from arrays and solved by HiGHS."""

import math
from typing import Any

import numpy as np
from attrs import define, evolve, field, frozen
from numpy.typing import ArrayLike
from scipy import sparse

from composer import tolerances
from composer.arrays import Array, Floats, Ints
from composer.assignment.solvers.conditioning import (
    Model,
    conditioned,
    cutting_off,
    in_digits,
    power_of_two,
)
from composer.assignment.solvers.highs_call import call_highs
from composer.model.context import Context
from composer.tolerances import ROUNDING

# In the unit of cost that HiGHS gets: the least objective beside which its tolerance is mere
# rounding, the objective to aim at, and the cost at which dearer variables are capped.
_LEAST_OBJECTIVE, _USUAL_OBJECTIVE, _CAP = 1e3, 1e5, 1e8
_MOST_RESCALINGS = 5
_FEW_CUT_ROUNDS, _MOST_CUT_ROUNDS = 8, 100

# With a solution to beat and a limit on branchings, each should be cheap. Finding a first solution
# needs the costly heuristics.
_THRIFTY = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


@frozen(eq=False)
class Solved:
    """What `Program.solve` found and proved. `values` has one entry for each variable."""

    values: Floats | None
    """The best solution found."""
    proved: bool
    """Whether it is optimal; without values, whether the program is infeasible."""
    objective: float = math.inf
    bound: float = -math.inf
    """No solution has a lower objective."""
    duals: Floats | None = None
    """For each row of a linear program: how the objective changes with its bound."""


@define(eq=False)
class Program:
    """A minimisation whose objective is bounded below."""

    n_variables: int = field(default=0, init=False)
    n_rows: int = field(default=0, init=False)
    _variables: list[list[Array]] = field(factory=list, init=False)
    _bounds: list[list[Array]] = field(factory=list, init=False)
    _entries: list[list[Array]] = field(factory=list, init=False)

    def variables(
        self,
        count: int,
        *,
        low: ArrayLike = 0,
        high: ArrayLike = 1,
        cost: ArrayLike = 0,
        integer: bool | Array = False,
    ) -> Ints:
        """Add variables, and return their numbers."""
        self._variables.append([np.broadcast_to(v, count) for v in (low, high, cost, integer)])
        self.n_variables += count
        return np.arange(self.n_variables - count, self.n_variables)

    def rows(self, count: int, *, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> Ints:
        """Add rows, which `put` fills, and return their numbers."""
        self._bounds.append([np.broadcast_to(bound, count) for bound in (low, high)])
        self.n_rows += count
        return np.arange(self.n_rows - count, self.n_rows)

    def put(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add coefficient × variable to rows. The three arguments broadcast."""
        self._entries.append(
            [a.ravel() for a in np.broadcast_arrays(rows, variables, coefficients)]
        )

    def put_matrix(self, rows: Ints, variables: Ints, matrix: Array | sparse.sparray) -> None:
        """Add `matrix @ variables` to rows."""
        listed = sparse.coo_array(matrix)
        self.put(rows[listed.row], variables[listed.col], listed.data)

    def solve(
        self,
        context: Context,
        *,
        relax: bool = False,
        nodes: int | None = None,
        gap: float = 0.0,
        slack: float = 0.0,
        below: float = math.inf,
        options: dict[str, Any] | None = None,
    ) -> Solved:
        """Solve within the time that is left and at most `nodes` branchings.

        It may stop at a relative `gap` or an absolute `slack` from the optimum. Solutions that are
        not `below` a value count as none. With `relax`, no variable has to be whole, and the
        solution is a vertex. Coefficients and costs may be of any size; where they differ too
        much for HiGHS to settle the program, the result is not `proved`.
        """
        context.check_time()
        low, high, costs, integer = _joined(self._variables, 4)
        row_low, row_high = _joined(self._bounds, 2)
        if not self.n_variables:
            is_met = bool((row_low <= 0).all() and (row_high >= 0).all())
            return Solved(low, True, 0.0, 0.0, np.zeros(self.n_rows)) if is_met else _INFEASIBLE
        if _cross(low, high) or _cross(row_low, row_high):
            return _INFEASIBLE
        rows, variables, coefficients = _joined(self._entries, 3)
        at = rows.astype(np.int32), variables.astype(np.int32)
        matrix = sparse.csr_array((coefficients, at), (self.n_rows, self.n_variables))
        matrix.eliminate_zeros()
        low, row_low = np.minimum(low, high), np.minimum(row_low, row_high)
        model = Model(low, high, costs, (integer > 0) & (not relax), matrix, row_low, row_high)
        hints = (_THRIFTY if nodes and below < math.inf else {}) | (options or {})
        below = below if model.integer.any() else math.inf
        search = _Search(context, nodes, gap, slack, below, hints)

        solved = search.solve(model)
        return search.mended(model, solved) if _misses(model, solved) else solved


_INFEASIBLE = Solved(None, True, bound=math.inf)


@frozen(eq=False)
class _Search:
    context: Context
    nodes: int | None
    gap: float
    slack: float
    below: float
    hints: dict[str, Any]

    def solve(self, model: Model) -> Solved:
        """Solve again, in a unit of cost that suits the objective found, until one does."""
        moderate, row_units, is_loosened = conditioned(model)
        unit, best, bound = _first_unit(model, self.below), Solved(None, False), -math.inf
        for _ in range(_MOST_RESCALINGS):
            solved, better_unit = self._in_unit(moderate, unit)
            bound = max(bound, solved.bound)
            if solved.proved or solved.objective <= best.objective:
                best = solved
            if solved.proved or better_unit in (None, unit) or self.context.is_late():
                break
            unit = better_unit or unit
        proved = best.proved
        if best.values is not None and is_loosened.any():
            missed = model.missed(best.values) / row_units
            is_exact = model.whole_rows  # Those are checked, and repaired, by the caller.
            proved &= not (missed[is_loosened & ~is_exact] > 10 * tolerances.HIGHS).any()
        duals = None if best.duals is None else best.duals / row_units
        return Solved(best.values, proved, best.objective, min(bound, best.objective), duals)

    def mended(self, model: Model, solved: Solved) -> Solved:
        """Go on from a whole solution that meets some rows only within HiGHS's tolerance.

        Digits find a true solution quickly, but HiGHS errs on them now and then, so only cuts prove.
        """
        count, bound = len(model.costs), solved.bound
        # Presolve would put the digits back together.
        found = evolve(self, hints=self.hints | {"presolve": "off"}).solve(in_digits(model))
        found = evolve(found, values=None if found.values is None else found.values[:count])
        if found.values is None or _misses(model, found):
            found = Solved(None, False)
        for _ in range(_FEW_CUT_ROUNDS if self.nodes else _MOST_CUT_ROUNDS):
            if (
                bound >= found.objective - ROUNDING * abs(found.objective)
                and found.values is not None
            ):
                return Solved(found.values, True, found.objective, min(bound, found.objective))
            if solved.values is None or self.context.is_late():
                break
            model = cutting_off(model, solved.values)
            solved = self.solve(model)
            bound = max(bound, solved.bound)
            if solved.values is None:
                if found.values is None:
                    return evolve(solved, bound=bound)
                break
            if not _misses(model, solved):
                if solved.proved or solved.objective < found.objective:
                    found = evolve(solved, values=solved.values[:count])
                    return evolve(found, bound=min(bound, found.objective))
                break
        return Solved(found.values, False, found.objective, min(bound, found.objective))

    def _in_unit(self, model: Model, unit: float) -> tuple[Solved, float | None]:
        """The result, and a better unit if this one spoiled it. Capping costs is a relaxation."""
        costs, is_integer = model.costs / unit, bool(model.integer.any())
        is_capped = (costs > _CAP) & (model.low >= 0)
        costs[is_capped] = _CAP
        settings = {
            "output_flag": False,
            "threads": 1,
            "time_limit": max(self.context.seconds_left, 1e-3),
            "mip_rel_gap": float(self.gap),
            "mip_abs_gap": max(self.slack / unit, tolerances.HIGHS),
            "mip_feasibility_tolerance": tolerances.HIGHS,
            "mip_max_nodes": int(self.nodes or 2**31 - 1),
            "objective_bound": float(self.below / unit),
        }
        reply = call_highs(evolve(model, costs=costs), settings, self.hints)
        if reply.bound == math.inf:
            return Solved(None, True, bound=self.below), None
        bound = reply.bound * unit
        if reply.values is None:
            return Solved(None, False, bound=_trusted(min(bound, self.below), costs, unit)), None

        values = np.where(model.integer, np.round(reply.values), reply.values)
        values = np.where(is_capped & (values < tolerances.HIGHS), 0.0, values).clip(
            model.low, model.high
        )
        objective, size = float(model.costs @ values), float(abs(model.costs) @ abs(values))
        if size == 0 and ((model.costs >= 0) & (model.low >= 0) | (model.costs == 0)).all():
            bound = 0.0
        else:
            bound = _trusted(min(bound, objective), costs, unit)
        # A linear program's own optimum is closed, unless the unit has spoiled it.
        is_spoiled = bool(values[is_capped].any()) or (
            0 < size < _LEAST_OBJECTIVE * unit and not _are_whole(costs)
        )
        is_closed = min(objective, self.below) - bound <= ROUNDING * size
        proved = is_closed if is_integer else reply.duals is not None and not is_spoiled
        is_worth_again = is_spoiled and (not self.gap or values[is_capped].any())
        better = _unit_for(size / _USUAL_OBJECTIVE, model) if is_worth_again else None
        if objective >= self.below:
            return Solved(None, bound >= self.below, bound=min(bound, self.below)), better
        duals = None if reply.duals is None else reply.duals * unit
        return Solved(values, bool(proved), objective, bound, duals), better


def _misses(model: Model, solved: Solved) -> bool:
    return solved.values is not None and bool(model.missed(solved.values)[model.whole_rows].any())


def _joined(blocks: list[list[Array]], width: int) -> list[Floats]:
    return [np.concatenate([np.zeros(0), *(block[at] for block in blocks)]) for at in range(width)]


def _cross(low: Floats, high: Floats) -> bool:
    return bool(((low > high) & ~np.isclose(low, high, ROUNDING, ROUNDING)).any())


def _are_whole(costs: Floats) -> bool:
    return bool((costs == np.round(costs)).all())


def _trusted(bound: float, costs: Floats, unit: float) -> float:
    """HiGHS's bound, less what its tolerance may hide: nothing that matters, or all of it."""
    if _are_whole(costs):
        return bound
    if abs(bound) >= _LEAST_OBJECTIVE * unit / 2:
        return bound - 2 * tolerances.HIGHS * unit
    return bound - 2 * tolerances.HIGHS * unit * np.count_nonzero(costs)


def _first_unit(model: Model, below: float) -> float:
    sizes = np.abs(model.costs[model.costs != 0])
    if not len(sizes) or (sizes.max() < 1e6 and _are_whole(sizes)):
        return 1.0
    unit = float(np.median(sizes)) / (10 * _LEAST_OBJECTIVE)
    return _unit_for(min(unit, below / _USUAL_OBJECTIVE) if below > 0 else unit, model)


def _unit_for(wanted: float, model: Model) -> float:
    """Near `wanted`, unless costs that cannot be capped would get too large."""
    fixed = abs(model.costs[(model.costs < 0) | (model.low < 0)]).max(initial=0.0)
    return float(power_of_two(max(wanted, fixed / 1e12, model.costs.max() / 1e300, 1e-307)))
