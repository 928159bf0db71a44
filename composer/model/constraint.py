"""The base class of constraints."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Self

import attrs

from composer.model.clustering import Clusters, Data
from composer.model.rules import Rule, Trait
from composer.model.text import write


class Constraint(ABC):
    """A demand on clusterings. A subclass is a frozen attrs class whose fields are its keys."""

    name: ClassVar[str]
    """Its name in the text form."""
    traits: ClassVar[Trait] = Trait.NONE
    """Traits that hold although the rules do not show them."""

    @abstractmethod
    def check(self, clusters: Clusters) -> Iterable[str]:
        """One sentence for each violation."""

    @abstractmethod
    def rules(self, data: Data) -> Iterable[Rule]:
        """The same demand, in the engines' vocabulary."""

    def rules_are_exact(self, data: Data) -> bool:
        """False if the rules allow less than the check. Then nothing is proved from them."""
        return True

    def strict(self) -> Self:
        """The constraint without any loosening that the user asked for."""
        return self

    def remarks(self, data: Data) -> Iterable[str]:
        """What the user should know about this constraint on this input."""
        return ()

    def __str__(self) -> str:
        return write(self.name, self)


def fill_in_new_keys(constraint: object) -> None:
    """Give an unpickled constraint the defaults of the keys that its class has gained since."""
    if isinstance(constraint, Constraint) and attrs.has(kind := type(constraint)):
        for key in attrs.fields(kind):
            if not hasattr(constraint, key.name) and key.default is not attrs.NOTHING:
                object.__setattr__(constraint, key.name, key.default)
