"""Any rulebook as one integer program over choices.

Only the count of each class in each cluster has to be whole. Given those counts, the amounts on the
edges are a transport problem, whose vertices are whole.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from composer import tolerances
from composer.arrays import Floats, Ints
from composer.assignment.choices import Assignment, Choices, Slots, Verdict
from composer.assignment.solvers.connectivity import add_flows, is_too_large
from composer.assignment.solvers.highs import Program, Solved
from composer.model.context import Context
from composer.model.rulebook import SIZE_ROW
from composer.space.grouping import equal_rows
from composer.tolerances import ROUNDING

# Up to this many edges, each is tied to its slot's opening, which is tighter than tying their sums.
_MOST_TIES = 300_000


class RulesProgram:
    """The program for `choices` and `slots`. `amounts` numbers its variables, one for each edge."""

    def __init__(
        self,
        choices: Choices,
        slots: Slots,
        fixed: Floats | None = None,
        forfeits: Floats | None = None,
    ) -> None:
        """`fixed` holds the values of an earlier solution, whose whole variables stay.

        `forfeits` has, for each unit, the cost of leaving out one of its points.
        """
        self._forfeits = forfeits
        self.choices, self.slots, self.program = choices, slots, Program()
        self._whole: list[Ints] = []
        book = slots.book
        self._room = choices.counts[choices.units]
        costs = 0.0 if choices.costs is None else choices.costs
        self._total_of_edge, self._firsts = equal_rows(
            choices.classes[choices.units] * len(slots) + choices.clusters
        )
        is_merged = len(self._firsts) < len(choices.units)

        self.amounts = self._variables(
            len(choices.units),
            not is_merged and not book.is_fractional,
            high=self._room,
            cost=costs,
        )
        self._totals = self.amounts
        self._total_room = np.bincount(self._total_of_edge, self._room)
        if is_merged:
            self._totals = self._variables(
                len(self._firsts), not book.is_fractional, high=self._total_room
            )
            sums = self.program.rows(len(self._firsts), low=0, high=0)
            self.program.put(sums[self._total_of_edge], self.amounts)
            self.program.put(sums, self._totals, -1.0)
        self.opened = self._add_openings() if slots.needs_choosing else None
        self._add_uses()
        self._add_cluster_rows()
        if book.size_step > 1:
            self._add_size_steps()
        if fixed is not None:
            whole = np.concatenate(self._whole)
            rows = self.program.rows(len(whole), low=fixed[whole], high=fixed[whole])
            self.program.put(rows, whole)

    def solve(
        self,
        context: Context,
        nodes: int | None = None,
        slack: float = 0.0,
        below: float = math.inf,
    ) -> Verdict:
        """The cheapest assignment under `below`, give or take `slack`; any, without costs."""
        book, choices = self.slots.book, self.choices
        if is_too_large(book, len(choices.units), nodes is None, context):
            return Verdict(None, False)
        for graph in book.graphs:  # Only now, since they would add little to the relaxation.
            points = choices.classes[choices.units]
            add_flows(self.program, graph, points, choices.clusters, self.amounts)
        solved = self.program.solve(context, nodes=nodes, slack=slack, below=below)
        values, bound = solved.values, max(solved.bound, 0.0)
        if values is not None and not self.slots.book.is_fractional and not self._is_whole(values):
            at_vertex = RulesProgram(self.choices, self.slots, values, self._forfeits)
            values = at_vertex.program.solve(context, relax=True).values
        if values is None:
            return Verdict(None, solved.proved and solved.values is None, bound)
        assignment = self.assignment(values)
        if self.slots.excess(self.choices, assignment).any():  # Within HiGHS's tolerance only.
            return Verdict(None, False, bound)
        if not choices.are_connected(book, assignment.amounts):  # Likewise.
            return Verdict(None, False, bound)
        return Verdict(assignment, solved.proved and self._costs_no_more(assignment, solved), bound)

    def _costs_no_more(self, assignment: Assignment, solved: Solved) -> bool:
        """Rounding an amount within the tolerance can add much, on a dear edge."""
        costs = self.choices.costs
        return costs is None or bool(
            costs @ assignment.amounts <= solved.objective * (1 + ROUNDING)
        )

    def relaxation(self, context: Context) -> Solved:
        """The linear relaxation, with its duals; see `prices`."""
        return self.program.solve(context, relax=True)

    def assignment(self, values: Floats) -> Assignment:
        """The assignment that the program's `values` (variables,) stand for."""
        amounts = values[self.amounts]
        whole = np.round(amounts)
        if self.slots.book.is_fractional:
            amounts = np.where(abs(amounts - whole) < tolerances.ZERO, whole, amounts)
        else:
            amounts = whole.astype(np.int64)
        left_out = np.zeros(len(self.choices.counts), np.int64)
        if self.left_out is not None:
            left_out = np.round(values[self.left_out]).astype(np.int64)
        return Assignment(amounts, left_out)

    def prices(self, duals: Floats) -> Floats:
        """Slots × rows: what one more unit of each row costs there, in the relaxation."""
        prices: Floats = np.zeros(self.slots.low.size)
        for cells, rows in self._cluster_rows:
            prices[cells] -= duals[rows]
        # Within HiGHS's tolerance, a price may lean on a bound that is not there.
        prices = prices.reshape(self.slots.low.shape)
        return np.where(np.isinf(np.where(prices > 0, self.slots.high, self.slots.low)), 0, prices)

    def _variables(self, count: int, integer: bool, **bounds: ArrayLike) -> Ints:
        variables = self.program.variables(count, integer=integer, **bounds)
        if integer:
            self._whole.append(variables)
        return variables

    def _is_whole(self, values: Floats) -> bool:
        amounts = values[self.amounts]
        return bool((abs(amounts - np.round(amounts)) < 1e-5).all())

    def _add_openings(self) -> Ints:
        slots, program = self.slots, self.program
        costs = 0.0 if slots.costs is None else slots.costs
        opened = self._variables(len(slots), True, low=slots.held[:, SIZE_ROW] > 0, cost=costs)
        rows = program.rows(len(slots.least_open), low=slots.least_open, high=slots.most_open)
        program.put_matrix(rows, opened, slots.openings)
        tied, room, clusters = self.amounts, self._room, self.choices.clusters
        if len(tied) > _MOST_TIES:
            tied, room, clusters = self._totals, self._total_room, clusters[self._firsts]
        ties = program.rows(len(tied), high=0)
        program.put(ties, tied)
        program.put(ties, opened[clusters], -room)
        return opened

    def _add_uses(self) -> None:
        choices, book, program = self.choices, self.slots.book, self.program
        least = book.least_uses[choices.classes]
        most = np.minimum(book.most_uses[choices.classes], np.maximum(len(self.slots), least))
        n_units, counts = len(choices.counts), choices.counts
        if (least == most).all():
            sides = [(program.rows(n_units, low=least * counts, high=least * counts), least)]
        else:
            sides = [
                (program.rows(n_units, low=least * counts), least),
                (program.rows(n_units, high=most * counts), most),
            ]
        for rows, _ in sides:
            program.put(rows[choices.units], self.amounts)
        self.left_out = None
        if self.slots.unserved:
            costs = 0.0 if self._forfeits is None else self._forfeits
            self.left_out = self._variables(
                n_units, not book.is_single_use, high=counts, cost=costs
            )
            self.unserved_row = program.rows(1, high=self.slots.unserved)
            program.put(self.unserved_row, self.left_out)
            for rows, uses in sides:
                program.put(rows, self.left_out, uses)
            if not book.is_single_use:  # No cluster takes a point twice.
                once = program.rows(len(choices.units), high=self._room)
                program.put(once, self.amounts)
                program.put(once, self.left_out[choices.units])

    def _add_cluster_rows(self) -> None:
        slots, program, book = self.slots, self.program, self.slots.book
        classes = self.choices.classes[self.choices.units[self._firsts]]
        entries = sparse.coo_array(book.rows.tocsc()[:, classes])
        cell_of_entry = (
            self.choices.clusters[self._firsts][entries.col] * len(book.low) + entries.row
        )
        # A bound that no assignment can miss would only strain HiGHS with its size.
        supply = np.bincount(self.choices.classes, self.choices.counts, book.n_classes)
        least, most = (
            slots.held + part(0) @ supply for part in (book.rows.minimum, book.rows.maximum)
        )
        low = np.where(slots.low <= least, -math.inf, slots.low)
        high, held = np.where(slots.high >= most, math.inf, slots.high).ravel(), slots.held.ravel()
        self._cluster_rows: list[tuple[Ints, Ints]] = []
        for bound, side in ((low.ravel(), "low"), (high, "high")):
            cells = np.flatnonzero(np.isfinite(bound))
            if self.opened is None:
                rows = program.rows(len(cells), **{side: bound[cells] - held[cells]})
            else:
                rows = program.rows(len(cells), **{side: -held[cells]})
                program.put(rows, self.opened[cells // len(book.low)], -bound[cells])
            row_of_cell = np.full(len(bound), -1)
            row_of_cell[cells] = rows
            bounded = row_of_cell[cell_of_entry] >= 0
            program.put(
                row_of_cell[cell_of_entry[bounded]],
                self._totals[entries.col[bounded]],
                entries.data[bounded],
            )
            self._cluster_rows.append((cells, rows))

    def _add_size_steps(self) -> None:
        """Branching would take very long to find out that sizes come in steps."""
        step, held = self.slots.book.size_step, self.slots.held[:, SIZE_ROW]
        most = np.bincount(self.choices.clusters, self._room, len(self.slots)) + held
        step = min(step, int(most.max(initial=0)) + 1)
        steps = self._variables(len(self.slots), True, high=most // step)
        rows = self.program.rows(len(self.slots), low=-held, high=-held)
        self.program.put(rows[self.choices.clusters[self._firsts]], self._totals)
        self.program.put(rows, steps, -float(step))
