"""An example plugin: pyproject.toml names this module, and kcomposer calls its hooks."""

from composer.plugin import Base, Constraint, hookimpl
from kcomposer_example.bottleneck import Bottleneck
from kcomposer_example.link import Link
from kcomposer_example.rivals import Rivals

__all__ = ["Bottleneck", "Link", "Rivals"]


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [Link, Rivals]


@hookimpl
def kcomposer_bases() -> list[Base]:
    return [Bottleneck()]
