"""Clustering under any set of constraints, with a proved bound on the distance from optimal."""

from importlib import import_module
from typing import TYPE_CHECKING

from composer.errors import ComposerError, InfeasibleError, InputError, NoSolutionError
from composer.old_names import install_finder as _install_finder

if TYPE_CHECKING:
    from composer.api.audit import check
    from composer.api.solution import Solution
    from composer.api.solving import assign, plan, solve
    from composer.frontends.anonymize import Anonymized, anonymize

__all__ = [
    "Anonymized",
    "ComposerError",
    "InfeasibleError",
    "InputError",
    "NoSolutionError",
    "Solution",
    "anonymize",
    "assign",
    "check",
    "plan",
    "solve",
]

# Loaded on first use, so that `kcomposer --help` does not wait for numpy and numba.
_HOMES = {
    "Anonymized": "composer.frontends.anonymize",
    "Solution": "composer.api.solution",
    "anonymize": "composer.frontends.anonymize",
    "assign": "composer.api.solving",
    "check": "composer.api.audit",
    "plan": "composer.api.solving",
    "solve": "composer.api.solving",
}

_install_finder()


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'composer' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
