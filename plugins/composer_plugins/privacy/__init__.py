"""Lower bounds on cluster size."""

from composer.plugin import AddOn, Base, Constraint, Problem, Rule, Threshold, hookimpl
from composer_plugins._sizes import is_size_floor
from composer_plugins.privacy.constraint import Privacy
from composer_plugins.privacy.dense_sites import DenseSites
from composer_plugins.privacy.gather import Gather
from composer_plugins.privacy.split import Split


def _size_floors(problem: Problem) -> list[Rule]:
    return list(filter(is_size_floor, problem.rules))


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [Privacy]


@hookimpl
def kcomposer_bases() -> list[Base]:
    return [Gather()]


@hookimpl
def kcomposer_addons() -> list[AddOn]:
    return [Threshold("privacy", _size_floors), DenseSites(), Split()]
