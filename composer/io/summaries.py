"""Rows that are about a table and not part of it: totals, means, units and remarks."""

import re

import numpy as np
import polars as pl
from attrs import evolve, frozen

from composer.arrays import Bools, Floats, Ints
from composer.errors import some
from composer.model.columns import is_text
from composer.model.table import Table, WarningNote
from composer.model.units import is_unit

_TOTAL = (
    r"(?:grand |sub[- ]?)?totals?|totale|totaal|totalt|(?:zwischen|gesamt)?summe|(?:ins)?gesamt"
    r"|итого|всего|合計|合计|总计"
)
# A person or a category may be called so, and it takes more to leave such a row out.
_OTHER = (
    r"sum|suma|summa|somme|soma|all|overall|averages?|avg|mean|median|min(?:imum)?|max(?:imum)?"
    r"|mittelwert|durchschnitt|moyenne|media|média|promedio|gemiddelde|平均"
)
_LABEL = rf"(?i)^\W*(?:{_TOTAL}|{_OTHER})(?:$|\W)|\s(?:{_TOTAL}|average|mean|sum)\W*$"
_ONLY_TOTAL, _WITH_TOTAL = rf"^({_TOTAL})$", rf"\b({_TOTAL})\b"
_REMARK = re.compile(r"(sources?|notes?|quellen?|fuente|fonte)\s*:|[*†©#]+\s*\w+ \w", re.I)
_MOST_COLUMNS = 60
_MOST_REMARKS = 20
_FEW = 8
# How likely it may be that a row of data is the mean of others: at an end of the table, elsewhere.
_CHANCE_AT_EDGE, _CHANCE_INSIDE = 0.005, 0.001


def data_rows(table: Table, name: str) -> Ints:
    """The rows that are data. The table's notes name the others."""
    rows = np.arange(table.n_rows)
    if table.n_rows < 3:
        return rows
    first = dict(list(table.columns.items())[:_MOST_COLUMNS])
    table = evolve(table, columns=first)
    numeric = [column for column in first if table.is_mostly_numbers(column)]
    if not numeric:
        return rows
    if count := _count_remarks(table, numeric):
        rows, remarks = rows[:-count], rows[-count:]
        table.notes.append(
            WarningNote(f"Left out below the table in {name}: {_place(table, remarks)}.")
        )
        table = table.take(rows)
    if _starts_with_units(table, numeric):
        table.notes.append(f"Left out of {name}, as the columns' units: {_place(table, rows[:1])}.")
        rows, table = rows[1:], table.take(rows[1:])
    return np.delete(rows, _summaries(table, numeric, name))


def _starts_with_units(table: Table, numeric: list[str]) -> bool:
    """Whether the first row has a unit above a column of numbers, and no number."""
    if table.lines is None or table.n_rows < 3:
        return False
    first = table.take(np.zeros(1, np.int64))
    if not all(np.isnan(first.loosely_parsed(name)[0]) for name in numeric):
        return False
    return any(is_unit(first.texts(name)[0] or "") for name in numeric)


def _count_remarks(table: Table, numeric: list[str]) -> int:
    """The last rows without numbers, from one that a word, an empty line or a total sets off."""
    if table.lines is None:
        return 0
    tail = table.take(np.arange(max(table.n_rows - _MOST_REMARKS, 1), table.n_rows))
    has_numbers = np.any([~np.isnan(tail.loosely_parsed(name)) for name in numeric], axis=0)
    cells = pl.DataFrame([tail.texts(name).alias(name) for name in tail.columns]).rows()
    filled = [[cell for cell in row if cell] or [""] for row in cells]
    gaps = np.diff(table.lines) > 1
    for at in range(np.flatnonzero(has_numbers).max(initial=-1) + 1, tail.n_rows):
        count = tail.n_rows - at
        is_apart = gaps[-count] and 4 * gaps[:-count].sum() < len(gaps)
        is_apart |= at > 0 and any(re.fullmatch(_TOTAL, cell, re.I) for cell in filled[at - 1])
        is_prose = all(len(row) == 1 for row in filled[at:]) and " " in filled[at][0]
        if _REMARK.match(filled[at][0]) or (is_apart and is_prose and len(table.columns) > 1):
            return count
    return 0


@frozen(eq=False)
class _Suspects:
    """The rows that have a summary's label, or no label."""

    rows: Ints
    names: list[str]
    """The distinct labels."""
    codes: Ints
    """Each row's label, as a position in `names`."""
    is_ordinary: Bools
    """Whether the row's other cells make it look like any other."""

    def match(self, pattern: str) -> Bools:
        return np.array([bool(re.search(pattern, name, re.I)) for name in self.names])[self.codes]

    def labels(self, chosen: Bools) -> list[str]:
        return [self.names[code] or "no label" for code in dict.fromkeys(self.codes[chosen])]


def _summaries(table: Table, numeric: list[str], name: str) -> Ints:
    suspects = _suspects(table, numeric)
    if not len(rows := suspects.rows):
        return rows
    numbers = np.column_stack([table.loosely_parsed(column) for column in numeric])
    numbers[~(abs(numbers) < 1e250)] = np.nan
    # A suspect that is data counts towards the true totals, so several choices are tried.
    everyone, places = np.ones(len(rows), bool), np.arange(len(rows))
    at_edge = (rows == places) | (rows == table.n_rows - len(rows) + places)
    is_labelled = suspects.match(".")
    choices = [everyone, suspects.match(_WITH_TOTAL), at_edge, is_labelled, at_edge & is_labelled]
    choices += [places != at for at in places] if len(rows) <= _FEW else []
    distinct = {choice.tobytes(): choice for choice in choices if choice.any()}
    found = max((_confirmed(numbers, suspects, at_edge, c) for c in distinct.values()), key=np.sum)
    if found.any():
        table.notes.append(
            WarningNote(
                f"Left out of {name}, as totals or means of other rows: "
                f"{_place(table, rows[found])} ({some(suspects.labels(found))})."
            )
        )
    is_last = at_edge & ~suspects.is_ordinary & (rows > places)
    doubtful = ~found & (
        suspects.match(_ONLY_TOTAL) | (is_last & suspects.match("^(average|mean)$"))
    )
    if 0 < 3 * doubtful.sum() <= table.n_rows:
        table.notes.append(
            WarningNote(
                f"In {name}, {suspects.labels(doubtful)[0]!r} in {_place(table, rows[doubtful])} "
                "does not sum up other rows, and counts as a point. If it is no data, remove it."
            )
        )
    return rows[found]


def _suspects(table: Table, numeric: list[str]) -> _Suspects:
    texts = {name: column for name, column in table.columns.items() if is_text(column)}
    labels: dict[int, str] = {}
    is_category = np.zeros(table.n_rows, bool)
    for column in texts.values():
        if len(hits := column.str.contains(_LABEL).fill_null(False).arg_true()):
            found = column.gather(hits).str.strip_chars(" \t:*")
            labels = dict(zip(hits, found, strict=True)) | labels
            if 2 * column.n_unique() <= table.n_rows:
                is_category[hits.filter(found.is_duplicated()).to_numpy()] = True
    words = [name for name in texts if name not in numeric]
    n_words = np.zeros(table.n_rows, int)
    for name in words:
        n_words += (table.texts(name).fill_null("") != "").to_numpy()
    is_blank = n_words == 0
    if not words:  # The first column may hold ids.
        is_blank = (table.texts(numeric[0]).fill_null("") == "").to_numpy(writable=True)
    if not words and len(numeric) > 1 and table.n_rows > 5:
        first = table.loosely_parsed(numeric[0])
        with np.errstate(all="ignore"):
            is_blank[[0, -1]] |= np.isclose(2 * first[[0, -1]], np.nansum(first), atol=0)
    if 3 * is_blank.sum() <= table.n_rows:
        labels = dict.fromkeys(np.flatnonzero(is_blank).tolist(), "") | labels
    rows = np.array(sorted(labels), np.int64)
    names, codes = np.unique([labels[row] for row in rows.tolist()], return_inverse=True)
    is_full = (n_words[rows] == len(words)) & (len(words) > 1)
    return _Suspects(rows, names.tolist(), codes, is_category[rows] | is_full)


def _confirmed(numbers: Floats, suspects: _Suspects, at_edge: Bools, chosen: Bools) -> Bools:
    """Which of the chosen suspects sum up the rows that are not chosen: all, or a run of them."""
    data, rows = np.delete(numbers, suspects.rows[chosen], axis=0), suspects.rows[chosen]
    found = np.zeros(len(chosen), bool)
    if len(data) < 2:
        return found
    is_plain_total, is_total, is_labelled, is_no_mean = (
        suspects.match(pattern)[chosen]
        for pattern in (_ONLY_TOTAL, _WITH_TOTAL, ".", r"^(suma?|min|max)\b")
    )
    is_ordinary, is_outer, codes = suspects.is_ordinary[chosen], at_edge[chosen], suspects.codes
    own = numbers[rows]
    n_filled, rounding = (~np.isnan(own)).sum(axis=1), _rounding(own)
    # Sums of rounded figures are a little off.
    slack = np.maximum(
        abs(own) * np.where(is_plain_total, 5e-3, 1e-9)[:, None], rounding * (rounding < 0.5)
    )
    sums, counts, terms = (
        np.vstack([np.zeros(data.shape[1]), np.nancumsum(part, axis=0)])
        for part in (data, ~np.isnan(data), abs(data) > 0)
    )
    chances = _chances(data, own, rounding)
    is_rare = chances < np.where(is_outer & ~is_ordinary, _CHANCE_AT_EDGE, _CHANCE_INSIDE)
    # One row among several runs may be a subtotal; a lone row must say so.
    may_cover_run = is_total | (np.bincount(codes[chosen])[codes[chosen]] > 1)
    agrees, is_outer_mean = np.zeros((2, len(rows)), bool)
    for start, end in _spans(rows, len(data)):
        total, size = sums[end] - sums[start], end - start
        is_sum = (abs(own - total) <= slack) & (may_cover_run | (size == len(data)))[:, None]
        is_mean = abs(own - total / np.maximum(counts[end] - counts[start], 1)) <= rounding
        all_fit = ((is_sum | is_mean).sum(axis=1) == n_filled) & (n_filled > 0)
        # How many numbers go into the cells that agree: few may do so by chance.
        n_terms = terms[end] - terms[start]
        evidence = (n_terms * (is_sum & (own != 0) & (n_terms > 1))).sum(axis=1)
        agrees |= is_plain_total & (evidence > 0)
        agrees |= is_total & (((is_sum & (own != 0)).sum(axis=1) > 1) | (all_fit & (evidence > 0)))
        agrees |= all_fit & ~is_ordinary & (evidence >= np.where(is_labelled, 3, 5))
        are_means = all_fit & ~is_no_mean & (size > 1)
        agrees |= are_means & is_labelled & is_rare
        is_outer_mean |= are_means & is_outer & ~is_ordinary & (size == len(data))
    if (agrees & is_outer).any():  # Beside a proved summary, less is enough.
        agrees |= is_outer_mean | (is_outer & _is_order_statistic(data, own, suspects, chosen))
    found[chosen] = agrees
    # Among many rows with one label, some agree by chance.
    is_usual = 2 * np.bincount(codes, found) > np.bincount(codes)
    is_exempt = suspects.match(_WITH_TOTAL) | (np.bincount(codes, ~at_edge)[codes] == 0)
    return found & (is_usual[codes] | (at_edge & is_exempt))


def _chances(data: Floats, own: Floats, rounding: Floats) -> Floats:
    """Roughly how likely a row of data is to equal a mean, to the digits that these rows have."""
    spans = np.fmax.reduce(data) - np.fmin.reduce(data)
    is_whole = (np.nan_to_num(data) % 1 == 0).all(axis=0)
    chances = np.fmin(2 * rounding / np.maximum(spans, 1e-9), 1)
    chances[is_whole & (own % 1 > 0)] = 0
    return np.where(np.isnan(own), 1, chances).prod(axis=1)


def _spans(rows: Ints, n_data: int) -> list[tuple[Ints, Ints]]:
    """What each of these rows may sum up: all the data, the run above it, or the run below."""
    places = rows - np.arange(len(rows))
    cuts = np.unique([0, *places, n_data])
    at = np.searchsorted(cuts, places)
    return [
        (np.zeros_like(places), np.full_like(places, n_data)),
        (cuts[np.maximum(at - 1, 0)], places),
        (places, cuts[np.minimum(at + 1, len(cuts) - 1)]),
    ]


def _is_order_statistic(data: Floats, own: Floats, suspects: _Suspects, chosen: Bools) -> Bools:
    found, rounding = np.zeros(len(own), bool), _rounding(own)
    for word, share in (("min", 0.0), ("median", 0.5), ("max", 1.0)):
        if (is_named := suspects.match(f"^{word}(imum)?$")[chosen]).any():
            values = [pl.Series(c, nan_to_null=True).quantile(share, "linear") for c in data.T]
            is_off = abs(own - np.array(values, float)) > rounding
            found |= is_named & ~is_off.any(axis=1) & ~np.isnan(own).all(axis=1)
    return found


def _rounding(numbers: Floats) -> Floats:
    """Half a unit of each number's last decimal."""
    slack = np.zeros_like(numbers)
    for decimals in range(6, -1, -1):
        slack[np.round(numbers.clip(-1e15, 1e15), decimals) == numbers] = 0.5 / 10**decimals
    return np.where(slack == 0.5, slack, slack + 1e-9 * abs(numbers))


def _place(table: Table, rows: Ints) -> str:
    if table.lines is None:
        return table.where(rows)
    return f"line{'s' * (len(rows) > 1)} {some(table.lines[rows])}"
