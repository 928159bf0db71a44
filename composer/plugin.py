"""Everything that a plugin may import from kcomposer. See docs/plugin-reference.md."""

from composer.algorithms.fixed_centers import fixed_centers_factor
from composer.algorithms.radius_search import Guess, least_distance, least_guess
from composer.algorithms.requirements import (
    certified,
    require,
    require_only,
    require_radius,
    require_sum,
    size_limit,
)
from composer.algorithms.threshold import Threshold
from composer.arrays import Bools, Floats, Ints
from composer.assignment.radius.bisection import partition_in_order
from composer.assignment.solvers.highs import Program
from composer.assignment.solvers.max_flow import Network
from composer.compiled import for_kernels, kernel
from composer.errors import InfeasibleError, InputError, NoSolutionError, figure
from composer.hookspecs import AddOn, Base, Partitioner, Solver, hookimpl
from composer.model import keys
from composer.model.clustering import Clustering, Clusters, Data
from composer.model.constraint import Constraint
from composer.model.context import Context
from composer.model.keys import key
from composer.model.outcome import NotApplicable, Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.model.rules import (
    ApartRule,
    BalanceRule,
    BarredRule,
    BudgetRule,
    CenterRule,
    ConnectedRule,
    ExclusionRule,
    GroupRule,
    KeptRule,
    LinearRule,
    ReachRule,
    Rule,
    ShareRule,
    SizeRule,
    SpacingRule,
    StrataRule,
    TogetherRule,
    Trait,
    UnservedRule,
    UsesRule,
)
from composer.model.table import Groups
from composer.registry import using
from composer.search.radius.descent import descend_radius
from composer.search.radius.subsample import Subsample
from composer.search.recentering import on_centroids
from composer.search.swaps import swap_to_local_optimum
from composer.space.base import Space
from composer.space.passes import Piece
from composer.space.traversal import farthest_first

Likeness = Subsample
"""Its other public name."""

__all__ = [
    "AddOn",
    "ApartRule",
    "BalanceRule",
    "BarredRule",
    "Base",
    "Bools",
    "BudgetRule",
    "CenterRule",
    "Clustering",
    "Clusters",
    "ConnectedRule",
    "Constraint",
    "Context",
    "Data",
    "ExclusionRule",
    "Floats",
    "GroupRule",
    "Groups",
    "Guess",
    "InfeasibleError",
    "InputError",
    "Ints",
    "KeptRule",
    "Likeness",
    "LinearRule",
    "Network",
    "NoSolutionError",
    "NotApplicable",
    "Offer",
    "Outcome",
    "Partition",
    "Partitioner",
    "Piece",
    "Problem",
    "Program",
    "ReachRule",
    "Rule",
    "ShareRule",
    "SizeRule",
    "Solver",
    "Space",
    "SpacingRule",
    "StrataRule",
    "Subsample",
    "Threshold",
    "TogetherRule",
    "Trait",
    "UnservedRule",
    "UsesRule",
    "certified",
    "descend_radius",
    "farthest_first",
    "figure",
    "fixed_centers_factor",
    "for_kernels",
    "hookimpl",
    "kernel",
    "key",
    "keys",
    "least_distance",
    "least_guess",
    "on_centroids",
    "partition_in_order",
    "require",
    "require_only",
    "require_radius",
    "require_sum",
    "size_limit",
    "swap_to_local_optimum",
    "using",
]
