"""The core's own components, which come in by the same hooks as a plugin's."""

from composer.algorithms.exact import Exact
from composer.algorithms.fixed_centers import FixedCenters
from composer.algorithms.list.route import ListRoute
from composer.algorithms.neighbours import Neighbours
from composer.algorithms.nesting import Nesting
from composer.algorithms.prefix import Prefix
from composer.algorithms.search import Search
from composer.assignment.radius.bisection import ReachEngine
from composer.assignment.sums.assigner import PriceEngine
from composer.hookspecs import AddOn, Base, Partitioner, hookimpl
from composer.search.local.partitioner import SearchEngine


@hookimpl
def kcomposer_bases() -> list[Base]:
    return [
        Prefix(),
        ListRoute(),
        Neighbours(),  # Before search, to win the tie where it offers itself.
        Search(),
        Exact(),
    ]


@hookimpl
def kcomposer_addons() -> list[AddOn]:
    return [
        FixedCenters(),
        Nesting(),
    ]


@hookimpl
def kcomposer_partitioners() -> list[Partitioner]:
    return [ReachEngine(), PriceEngine(), SearchEngine()]  # The last is asked first.
