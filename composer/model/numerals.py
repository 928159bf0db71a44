"""Numbers as people write them: decimal commas, thousands marks, signs for a missing value."""

from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Floats
from composer.model.units import without_unit

if TYPE_CHECKING:
    import polars as pl

MISSING = ("", "?", "na", "n/a", "#n/a", "<na>", "nan", "null")
# These could name a group, but never a number.
NO_NUMBER = (*MISSING, "none", "-", ".")

_THOUSANDS = {".": ",", ",": "."}
FORMS = {
    mark: rf"^[+-]?(([1-9]\d{{0,2}}([{other} '’]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?$"
    for mark, other in _THOUSANDS.items()
}


@frozen
class Parsed:
    numbers: Floats
    """NaN for each cell that holds none."""
    doubtful_row: int | None = None
    """A cell such as 1,234, where nothing in its column tells a decimal from a thousands mark."""
    unit: str = ""
    """The currency or unit that the cells share."""
    has_brackets: bool = False
    """Whether a cell such as (3) is read as -3."""


@frozen
class Numerals:
    """What is known about the way one file writes its numbers."""

    mark: str | None = None
    """The decimal mark."""
    is_stated: bool = False
    """Whether the user gave the mark, so that no column can show another."""
    doubts_points: bool = False
    """Whether 1.234 may be a thousand and more, as in files that semicolons separate."""
    separator: str | None = None
    """Between the cells, if they come from a text file."""
    missing: tuple[str, ...] | None = None
    """What the user says marks a missing value, in lower case, in place of the usual signs."""

    def marks_no_number(self, texts: "pl.Series") -> "pl.Series":
        """For each cell, whether it is empty or a sign for a missing value."""
        return texts.fill_null("").str.to_lowercase().is_in([*NO_NUMBER, *(self.missing or ())])

    def plain_numbers(self, texts: "pl.Series") -> Floats | None:
        """The numbers, if each cell is one as programs write them. This is the quick way."""
        plain = texts.cast(float, strict=False)
        if plain.null_count() == texts.null_count() and (
            self._trusts_points or not texts.str.contains(".", literal=True).any()
        ):
            return plain.to_numpy(writable=True)
        return None

    @property
    def _trusts_points(self) -> bool:
        return self.mark == "." or (self.mark is None and not self.doubts_points)

    def row_with_thousands_point(self, texts: "pl.Series", numbers: Floats) -> int | None:
        """A cell such as 72.500 beside 990, in a file where nothing shows the decimal mark."""
        if self.separator is None or self.mark is not None:
            return None
        sizes = abs(numbers[np.isfinite(numbers)])
        if not len(sizes) or sizes.max() >= 1000 or not ((sizes % 1 == 0) & (sizes > 0)).any():
            return None
        texts = texts.str.strip_chars()
        has_point = texts.str.contains(".", literal=True).fill_null(False).to_numpy()
        pointed, whole = texts.filter(has_point), abs(numbers[~has_point & (abs(numbers) > 0)])
        if not len(whole) or not len(pointed):
            return None
        if not pointed.str.contains(r"^\D*[1-9]\d{0,2}\.\d{3}(\D|$)").all():
            return None
        # Whoever writes 990 for a whole number does not write 72.500 for seventy-two and a half.
        is_padded = pointed.str.contains(r"\.\d\d0").any()
        is_apart = whole.min() >= 100 and whole.min() > 3 * np.median(abs(numbers[has_point]))
        return int(has_point.argmax()) if is_padded or is_apart else None

    def parse(self, texts: "pl.Series") -> Parsed:
        if (numbers := self.plain_numbers(texts)) is not None:
            return Parsed(numbers)
        if self.mark == "," and not texts.str.contains(".", literal=True).any():
            pointed = texts.str.replace(",", ".", literal=True).cast(float, strict=False)
            is_clear = self.is_stated or texts.head(1000).str.contains(r",(\d\d?|\d{4,})$").any()
            if is_clear and pointed.null_count() == texts.null_count():
                return Parsed(pointed.to_numpy(writable=True))

        texts = texts.str.normalize("NFKC").str.replace("−", "-", literal=True)
        found = without_unit(texts)
        parsed = self._with_marks(found.texts)
        return evolve(parsed, unit=found.unit, has_brackets=found.has_brackets)

    def _with_marks(self, texts: "pl.Series") -> Parsed:
        plain, trusts_points = texts.cast(float, strict=False), self._trusts_points
        as_point, as_comma = (texts.str.contains(FORMS[mark]) for mark in ".,")
        points, commas = (as_point & ~as_comma).sum(), (as_comma & ~as_point).sum()
        mark, doubtful_row = self.mark or ".", None
        if (points or commas) and not self.is_stated:
            mark = "." if points >= commas else ","
        elif not self.is_stated:
            unclear = as_point & as_comma & texts.str.contains("," if trusts_points else "[.,]")
            if self.mark is not None:
                unclear &= texts.str.contains(_THOUSANDS[mark], literal=True)
            doubtful_row = unclear.arg_max() if unclear.any() else None
        bare = texts.str.replace_all(f"[{_THOUSANDS[mark]} '’]", "").str.replace(",", ".")
        fits = (as_point if mark == "." else as_comma) | plain.is_infinite().fill_null(False)
        numbers = bare.cast(float, strict=False).set(~fits.fill_null(False), None)
        return Parsed(numbers.to_numpy(writable=True), doubtful_row)
