"""Whether units can be assigned within the rules: by flow, then repair, then integer program.

Laminar counts are decided by the flow alone, in polynomial time. Other rules make the question
NP-hard, so there a test may end undecided; see `Depth`.
"""

import enum

import numpy as np

from composer.arrays import Bools
from composer.assignment.choices import Assignment, Choices, Slots, Verdict
from composer.assignment.solvers.connectivity import is_too_large
from composer.assignment.solvers.flow_assignment import flow_assignment
from composer.assignment.solvers.repair import repair
from composer.assignment.solvers.rules_program import RulesProgram
from composer.model.context import Context
from composer.model.rulebook import SIZE_ROW

_MOST_EDGES = 40_000
_NODES = 500
_NEIGHBOURHOOD_EDGES = 3_000
_UNDECIDED = Verdict(None, False)


class Depth(enum.IntEnum):
    """How much work a test may do before it stays undecided."""

    QUICK = 0
    """Flow and repair only."""
    BOUNDED = 1
    """An integer program too, within limits on its size and its branching."""
    COMPLETE = 2


def decide(choices: Choices, slots: Slots, context: Context, depth: Depth) -> Verdict:
    """A valid assignment, a proof that there is none, or neither."""
    context.check_time()
    if _too_few_edges(choices, slots):
        return Verdict(None, True)
    all_open = np.ones(len(slots), bool)
    if slots.book.graphs:
        if not (slots.needs_choosing or slots.allows(all_open)):
            return Verdict(None, True)
        if is_too_large(slots.book, len(choices.units), depth == Depth.COMPLETE, context):
            return _UNDECIDED
        return _by_program(choices, slots, context, depth)
    if not slots.needs_choosing:
        is_allowed = slots.allows(all_open)
        return _decide_open(choices, slots, context, depth) if is_allowed else Verdict(None, True)
    if slots.allows(all_open) and (found := quickly(choices, slots.opening(all_open))):
        return Verdict(found, True)
    verdict = _by_program(choices, slots, context, depth)
    if verdict.assignment is None and not verdict.proved:
        return _by_closing_small_slots(choices, slots, context)
    return verdict


def _too_few_edges(choices: Choices, slots: Slots) -> bool:
    stranded = np.diff(choices.starts) < slots.book.least_uses[choices.classes]
    return bool(choices.counts[stranded].sum() > slots.unserved)


def quickly(choices: Choices, slots: Slots) -> Assignment | None:
    """A valid assignment with every slot open, if flow and repair find one."""
    verdict, _ = _by_flow_and_repair(choices, slots)
    return verdict.assignment


def _decide_open(choices: Choices, slots: Slots, context: Context, depth: Depth) -> Verdict:
    verdict, nearly = _by_flow_and_repair(choices, slots)
    if verdict.proved:
        return verdict
    if nearly is not None and depth == Depth.BOUNDED and len(choices.units) > _MOST_EDGES:
        return _by_neighbourhood(choices, slots, nearly, context)
    return _by_program(choices, slots, context, depth if nearly else max(depth, Depth.BOUNDED))


def _by_flow_and_repair(choices: Choices, slots: Slots) -> tuple[Verdict, Assignment | None]:
    """The verdict and, if that is undecided, an assignment that breaks only rows of clusters."""
    book = slots.book
    assignment, shortfall = flow_assignment(choices, slots)
    if shortfall:
        return Verdict(None, True), None
    if book.is_flow:
        return Verdict(assignment, True), None
    if not book.is_single_use:  # The flow may have left out only some of a point's uses.
        least = book.least_uses[choices.classes]
        left_out = assignment.left_out // least
        served = choices.counts - left_out
        uses = np.bincount(choices.units, assignment.amounts, len(served))
        most = served * np.minimum(np.floor(book.most_uses[choices.classes]), len(slots))
        is_whole = (least * served <= uses).all() and (uses <= most).all()
        fits = (assignment.amounts <= served[choices.units]).all()
        if not (is_whole and fits and left_out.sum() <= slots.unserved):
            return _UNDECIDED, None
        assignment = Assignment(assignment.amounts, left_out)
    repaired = repair(choices, slots, assignment)
    if repaired.left_out.sum() > slots.unserved:
        return _UNDECIDED, assignment
    if slots.excess(choices, repaired).any() or not choices.are_connected(book, repaired.amounts):
        return _UNDECIDED, repaired
    return Verdict(repaired, True), None


def _by_program(choices: Choices, slots: Slots, context: Context, depth: Depth) -> Verdict:
    if depth == Depth.QUICK or (depth == Depth.BOUNDED and len(choices.units) > _MOST_EDGES):
        return _UNDECIDED
    return RulesProgram(choices, slots).solve(context, _NODES if depth == Depth.BOUNDED else None)


def _by_neighbourhood(
    choices: Choices, slots: Slots, nearly: Assignment, context: Context
) -> Verdict:
    """Keep most of a nearly valid assignment, and solve for a sample of the units."""
    is_violated = slots.excess(choices, nearly).sum(axis=1) > 0
    degrees = np.diff(choices.starts)
    can_help = np.bincount(choices.units, is_violated[choices.clusters], len(degrees)) > 0
    keys = np.random.default_rng(0).random(len(degrees)) * np.where(can_help, 0.3, 1.0)
    order = np.argsort(np.where(degrees > 1, keys, np.inf))
    is_free = np.zeros(len(degrees), bool)
    is_free[order[np.cumsum(degrees[order]) <= _NEIGHBOURHOOD_EDGES]] = True
    amounts = np.where(is_free[choices.units], 0, nearly.amounts)
    left_out = np.where(is_free, 0, nearly.left_out)
    rest = slots.after(choices, Assignment(amounts, left_out))
    found = RulesProgram(choices.keeping_units(is_free), rest).solve(context, _NODES).assignment
    if found is None:
        return _UNDECIDED
    amounts[is_free[choices.units]], left_out[is_free] = found.amounts, found.left_out
    return Verdict(Assignment(amounts, left_out), True)


def _by_closing_small_slots(choices: Choices, slots: Slots, context: Context) -> Verdict:
    """Close the slots with the fewest points in reach, one by one, until the rest can be filled."""
    shared = (choices.counts / np.maximum(np.diff(choices.starts), 1))[choices.units]
    spare = np.bincount(choices.clusters, shared, len(slots)) - slots.low[:, SIZE_ROW]
    is_open: Bools = np.ones(len(slots), bool)
    for slot in np.argsort(spare):
        context.check_time()
        is_open[slot] = False
        opened = slots.openings @ is_open.astype(np.float64)
        remaining = choices.keeping_edges(is_open[choices.clusters])
        if (opened < slots.least_open).any() or _too_few_edges(remaining, slots):
            is_open[slot] = True
        elif slots.allows(is_open) and (found := quickly(choices, slots.opening(is_open))):
            return Verdict(found, True)
    return _UNDECIDED
