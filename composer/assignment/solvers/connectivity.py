"""Connected clusters in an integer program: in each, a flow from one root reaches every member."""

import numpy as np
from scipy import sparse

from composer import limits
from composer.arrays import Ints
from composer.assignment.solvers.highs import Program
from composer.model.context import Context
from composer.model.graphs import within_groups
from composer.model.rulebook import Rulebook

# Unless the optimum is asked for, the flows are worth their time up to this many pairs.
FEW_CONNECTED_PAIRS = 64


def is_too_large(book: Rulebook, n_pairs: int, is_complete: bool, context: Context) -> bool:
    """Whether clusters must be connected, and that is too much for a program on so many pairs."""
    most = limits.CONNECTED_PROGRAM_PAIRS if is_complete else FEW_CONNECTED_PAIRS
    if not book.graphs or n_pairs <= most:
        return False
    if is_complete:
        context.obstacle = (
            f"with connected clusters that takes at most {most:,} pairs of a point and a "
            "candidate cluster"
        )
    return True


def add_flows(
    program: Program, graph: sparse.csr_array, points: Ints, clusters: Ints, taken: Ints
) -> None:
    """`taken` has a variable, 0 or 1, for each pair of one of `points` and one of `clusters`."""
    tails, heads = within_groups(graph[points][:, points], clusters).nonzero()
    sizes = np.bincount(clusters)[clusters].astype(np.float64)
    roots = program.variables(len(points), integer=True)
    program.put(program.rows(clusters.max(initial=0) + 1, high=1)[clusters], roots)
    within = program.rows(len(points), high=0)
    program.put(within, roots)
    program.put(within, taken, -1.0)

    flows = program.variables(len(tails), high=sizes[tails] - 1)
    # A member other than the root uses up one unit, and nothing flows into any other point.
    balances = program.rows(len(points), low=0)
    program.put(balances[heads], flows)
    program.put(balances[tails], flows, -1.0)
    program.put(balances, taken, -1.0)
    program.put(balances, roots, sizes)
    inflows = program.rows(len(points), high=0)
    program.put(inflows[heads], flows)
    program.put(inflows, taken, 1 - sizes)
    program.put(inflows, roots, sizes - 1)
    # The flows imply that such a member has a neighbour in its cluster; their relaxation does not.
    company = program.rows(len(points), low=0)
    program.put(company[heads], taken[tails])
    program.put(company, roots)
    program.put(company, taken, -1.0)
