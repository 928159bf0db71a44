"""The built-in constraints. Each class takes the keys of its text form."""

import sys

from composer_plugins.capacitated.balance import Balance
from composer_plugins.capacitated.constraint import Capacity
from composer_plugins.chromatic import Chromatic
from composer_plugins.contiguous import Contiguous
from composer_plugins.fair.constraint import Diversity, Fair
from composer_plugins.fault_tolerant import FaultTolerant
from composer_plugins.links import CannotLink, MustLink, Strata
from composer_plugins.outlier.constraint import Outliers
from composer_plugins.privacy.constraint import Privacy
from composer_plugins.representative.constraint import Representative
from composer_plugins.representative.open_sites import Budget, Keep, Spacing
from composer_plugins.representative.radius import Radius
from composer_plugins.strong_privacy import StrongPrivacy
from composer_plugins.weak_lower_bound.constraint import WeakLowerBound

__all__ = [
    "Balance",
    "Budget",
    "CannotLink",
    "Capacity",
    "Chromatic",
    "Contiguous",
    "Diversity",
    "Fair",
    "FaultTolerant",
    "Keep",
    "MustLink",
    "Outliers",
    "Privacy",
    "Radius",
    "Representative",
    "Spacing",
    "Strata",
    "StrongPrivacy",
    "WeakLowerBound",
]

# Pickles name the classes by their public path. Those of version 0.1.0 name these modules.
for _name in __all__:
    globals()[_name].__module__ = __name__
for _name in (
    "capacitated.constraint",
    "chromatic",
    "fair.constraint",
    "fault_tolerant",
    "outlier.constraint",
    "privacy.constraint",
    "representative.constraint",
    "strong_privacy",
    "weak_lower_bound.constraint",
):
    sys.modules.setdefault(f"{__name__}.{_name}", sys.modules[__name__])
