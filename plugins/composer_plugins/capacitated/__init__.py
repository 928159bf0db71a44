"""Upper bounds on cluster size, and clusters of even size."""

from composer.plugin import AddOn, Base, Constraint, hookimpl
from composer_plugins.capacitated.balance import Balance
from composer_plugins.capacitated.constraint import Capacity
from composer_plugins.capacitated.member_centers import MemberCenters
from composer_plugins.capacitated.per_site import CapacityLP
from composer_plugins.capacitated.uniform import UniformCapacity


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [Capacity, Balance]


@hookimpl
def kcomposer_bases() -> list[Base]:
    return [UniformCapacity(), CapacityLP()]


@hookimpl
def kcomposer_addons() -> list[AddOn]:
    return [MemberCenters()]
