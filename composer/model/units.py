"""What stands around a number: a currency, a unit, or the brackets of a negative amount."""

import re
from typing import TYPE_CHECKING

from attrs import frozen

if TYPE_CHECKING:
    import polars as pl

_CURRENCY = (
    r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪₫₱₦฿₴]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK"
    r"|BRL|MXN|ZAR|kr\.?|zł|Kč|Fr\.|Rs\.?)"
)
# Other letters count only after a space: 12B is a seat, and 1990s a decade.
_UNIT = rf"(?:{_CURRENCY}|[%‰]|°[CF]?|[kcm]?m[23]?|[km]g|lbs?|oz|mi|ft|ml|ms|min|km/h|mph|kWh?)"
_WORD = r"[^\W\d_]+(?:/[^\W\d_]+)?[23]?"
_AMOUNT = (
    rf"^(?P<sign>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<late_sign>[-+(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)(?P<close>[-)]?)"
    rf"(?P<after> ?{_UNIT}| {_WORD})?(?P<late_close> ?\))?$"
)
# Also what cannot be read: a bound, a rough figure, a multiplier, units that differ.
LIKE_A_NUMBER = (
    rf"^[-+(<>=≤≥~≈ ]*{_CURRENCY}? ?[-+(]?(?:\d[\d,'’]*(?:\.\d+)?|\d[\d.]*,\d+)"
    rf" ?(?:{_UNIT}|[gkKM]|bn)?[-+*)]?$"
)


@frozen
class Amounts:
    texts: "pl.Series"
    """The cells as bare numbers. One that is none, or has another unit, is unchanged."""
    unit: str = ""
    has_brackets: bool = False


def without_unit(texts: "pl.Series") -> Amounts:
    """A column without the one unit that its numbers share, and with (3) as -3."""
    import polars as pl

    if not texts.str.contains(r"^[-+(]|[^\d.,]").any():
        return Amounts(texts)
    parts = texts.str.extract_groups(_AMOUNT).struct.unnest()
    is_amount = parts["digits"].is_not_null()
    if not is_amount.any():
        return Amounts(texts)
    parts = parts.fill_null("")
    signs, closes = parts["sign"] + parts["late_sign"], parts["close"] + parts["late_close"]
    is_late_minus = (signs == "") & (closes == "-")  # As accounting programs write it.
    signs, closes = signs.set(is_late_minus, "-"), closes.set(is_late_minus, "")
    is_bracketed = (signs == "(") & (closes.str.strip_chars() == ")")
    is_amount &= is_bracketed | (signs.is_in(["", "-", "+"]) & (closes == ""))
    units = (parts["before"] + parts["after"]).str.strip_chars()
    named = units.filter(is_amount & (units != "")).unique()
    unit = named[0] if len(named) == 1 else ""
    is_bare = is_amount & (units == "") & parts["digits"].str.contains("[1-9]")
    if is_bare.any() and not re.fullmatch(_CURRENCY, unit):  # 0.5 beside 50% may be on any scale.
        unit = ""
    is_amount &= (units == "") | (units == unit)
    is_numbering = (is_bracketed | ~is_amount).all() and not unit
    if is_numbering and not parts["digits"].str.contains("[.,]").any():  # (1), (2), …
        return Amounts(texts)
    bare = signs.str.replace("(", "-", literal=True) + parts["digits"]
    cells = pl.select(pl.when(is_amount).then(bare).otherwise(texts)).to_series()
    return Amounts(cells, unit, bool((is_bracketed & is_amount).any()))


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"[(\[]?({_UNIT}|[gsh]|years|days|hours)[)\]]?|\[\D+\]", cell))


def bare_number(cell: str) -> str:
    """One cell's digits, if it is an amount."""
    found = re.match(_AMOUNT, cell)
    return found["digits"] if found else cell
