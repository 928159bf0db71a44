"""Which columns are the features, where the user names none."""

import re

import numpy as np

from composer.errors import InputError, some
from composer.model.columns import has_digits, has_lists, is_numeric, is_text
from composer.model.table import Table, WarningNote
from composer.model.units import LIKE_A_NUMBER
from composer.present.results import ADDED, earlier_suffixes

_MOST_LISTED = 30
_SAMPLE = 1_000
_THINGS = (
    "(account|case|client|customer|employee|household|invoice|item|member|object|order|patient"
    "|person|product|record|respondent|row|serial|site|store|student|subject|user)"
)
# Matched against a name's words, in lower case with single spaces.
_CODE = re.compile(
    rf"column 1|unnamed 0|index|[fu]id|geoid|id .+|(.+ )?({_THINGS} ?(id|no|nr|number|key|code)|id"
    r"|zip( ?code| ?5)?|post(al)? ?code|plz|postleitzahl|fips( code)?|(tele)?phone( number)?|ssn)"
)


def default_features(
    source: Table, used: set[str], prefers_lists: bool = False
) -> tuple[list[str], list[str]]:
    """The features and notes on them. One bad cell is then an error, and not a lost feature."""
    lists = [name for name, column in source.columns.items() if has_lists(column)]
    is_number = {
        name: name not in lists and source.is_mostly_numbers(name) for name in source.columns
    }
    numeric = [name for name in source.columns if is_number[name]]
    written = {name + suffix for suffix in earlier_suffixes(source) for name in ADDED}
    reasons = {
        "the stored index": set(source.index_columns),
        "the output of an earlier run": written,
        "ids or codes": {name for name in numeric if is_code(source, name)},
    }
    if lists and (prefers_lists or not set(numeric).difference(used, *reasons.values())):
        if len(lists) > 1:
            raise InputError(f"Several columns hold lists: {some(lists)}. Name one with features.")
        return lists, [f"No features were named, so the lists in {lists[0]!r} are used."]
    left_out = [
        f" To use the lists in {name!r} instead, name it with features." for name in lists[:1]
    ]
    for reason, names in reasons.items():
        if kept := [name for name in numeric if name not in names]:
            if unused := [name for name in numeric if name in names and name not in used]:
                left_out.append(f" Left out as {reason}: {some(unused, _MOST_LISTED)}.")
            numeric = kept
    features = [name for name in numeric if name not in used] or numeric
    unread = [
        found
        for name in source.columns
        if not is_number[name] and name not in used and (found := unread_numbers(source, name))
    ]
    if not features:
        raise InputError(
            f"No column holds numbers to cluster by; the columns are {some(source.columns, 10)}. "
            + (unread[0] if unread else "Name the coordinates with features.")
        )
    if len(features) == len(source.columns) and not source.is_from_file:
        return features, []  # The caller has put these columns together, and gets them all.
    chosen = f"No features were named, so these are used: {some(features, _MOST_LISTED)}."
    return features, [chosen + "".join(left_out), *unread]


def is_code(table: Table, name: str) -> bool:
    """Whole numbers under a name such as CustomerID or zip, or long ones with leading zeros."""
    column = table.columns[name]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    if _CODE.fullmatch(" ".join(re.findall(r"[^\W_]+", spaced))):
        head = table.take_head(name, _SAMPLE)
        numbers = head.parsed(name) if is_numeric(column) else head.loosely_parsed(name)
        return bool((numbers[np.isfinite(numbers)] % 1 == 0).all())
    if not is_text(column) or not re.fullmatch(r"\d{5,}", column[0] or "00000"):
        return False
    cells = table.take_head(name, _SAMPLE).texts(name).replace("", None).drop_nulls()
    is_padded = cells.str.contains(r"^\d+$").all() and cells.str.starts_with("0").any()
    return bool(is_padded and cells.str.len_bytes().n_unique() == 1)


def unread_numbers(table: Table, name: str) -> WarningNote | None:
    """A warning about a column that a person would take for numbers."""
    if not is_text(column := table.columns[name]) or not has_digits(column[:_SAMPLE]):
        return None
    cells = table.take_head(name, _SAMPLE).texts(name).str.normalize("NFKC")
    cells = cells.filter(~table.numerals.marks_no_number(cells))
    alike = cells.filter(cells.str.contains(LIKE_A_NUMBER))
    if 2 * len(alike) <= len(cells):
        return None
    odd = alike.filter(np.isnan(table.numerals.parse(alike).numbers))
    forms = (
        odd.filter(odd.str.replace_all(r"[\d.,]", "").is_first_distinct()) if len(odd) else alike
    )
    return WarningNote(
        f"The column {name!r} looks like numbers, but is no feature: {some(map(repr, forms[:2]))} "
        "cannot be read. To use it, write plain numbers, in one unit."
    )
