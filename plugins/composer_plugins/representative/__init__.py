"""Where centers stand: how many in each group of sites, at which sites, and how near."""

from composer.plugin import Base, Constraint, hookimpl
from composer_plugins.representative.backbone import Backbone
from composer_plugins.representative.constraint import Representative
from composer_plugins.representative.matching import Matching
from composer_plugins.representative.open_sites import Budget, Keep, Spacing
from composer_plugins.representative.radius import Radius


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [Representative, Radius, Keep, Budget, Spacing]


@hookimpl
def kcomposer_bases() -> list[Base]:
    return [Matching(), Backbone()]
