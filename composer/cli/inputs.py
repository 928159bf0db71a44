"""From a command's options to its tables, and from its results back to the input's rows."""

import os
import signal
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import polars as pl
from attrs import evolve, frozen

from composer.arrays import Ints
from composer.cli.messages import say, say_notes
from composer.cli.options import Options
from composer.errors import InputError, some
from composer.io.destinations import check_destination
from composer.io.distance_tables import Distances, read_distances
from composer.io.geographic import DRIVERS, require_places
from composer.io.long_distances import is_long
from composer.io.reading import read_sheet
from composer.io.sheet import Hints, Sheet
from composer.io.sources import with_columns
from composer.io.writing import check_format
from composer.model.table import Gaps, Table
from composer.model.text import split, unquote
from composer.present.results import spread
from composer.present.wording import counted

Result = TypeVar("Result")

_INPUTS = ("file", "sites", "columns", "site_columns", "distances", "centers_file")
_OUTPUTS = ("output", "report", "chart")


@frozen(eq=False)
class Inputs:
    sheet: Sheet
    """The rows that -o writes."""
    table: Table
    """The points: those rows, less the ones that --missing drop has dropped."""
    sites: Table | None = None
    distances: Distances | None = None

    @property
    def rows(self) -> Ints:
        """Each point's row in the sheet."""
        return self.table.original_rows(np.arange(self.table.n_rows))

    @property
    def own_sites(self) -> Table | None:
        """The sites, unless they are the points."""
        return self.sites if self.distances is None else self.distances.sites

    def spread(self, columns: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
        """Columns about the points as columns of the sheet, empty in the dropped rows."""
        if self.table.origins is None:
            return dict(columns)
        return {n: spread(c, self.rows, self.sheet.table.n_rows) for n, c in columns.items()}

    def without_gaps(self, job: Callable[["Inputs"], Result]) -> tuple["Inputs", Result]:
        """Run a job; under --missing drop, again without the rows in which it misses a value."""
        inputs = self
        while True:
            try:
                return inputs, job(inputs)
            except Gaps as gaps:
                inputs = inputs._dropping(gaps)

    def _dropping(self, gaps: Gaps) -> "Inputs":
        kept = np.delete(np.arange(self.table.n_rows), gaps.rows)
        if not len(kept):
            raise InputError(f"No row is left: the column {gaps.column!r} has only missing values.")
        advice = (
            f" That includes {some(map(repr, gaps.signs))}. To keep such a name, say what counts as "
            "missing: --missing-values '' is for empty cells alone."
        )
        say(
            f"Dropped {counted(len(gaps.rows), 'row')} with a missing value in {gaps.column!r}: "
            f"{self.table.where(gaps.rows)}.{advice * bool(gaps.signs)}",
            "warning",
        )
        distances = self.distances and self.distances.take(kept)
        table = self.table.take(kept) if distances is None else distances.clients
        return evolve(self, table=table, distances=distances)


def read_inputs(options: Options) -> Inputs:
    """Read the files that the options name, once it is clear that the output can be written."""
    if hasattr(signal, "siginterrupt"):
        # Importing polars makes blocking calls resume after Ctrl-C, so a wait would never end.
        signal.siginterrupt(signal.SIGINT, True)
    _check_paths(options)
    hints = Hints(**{name: options.get(name) for name in ("separator", "decimal", "encoding")})
    if (signs := options.get("missing_values")) is not None:
        listed = (unquote(sign).strip().lower() for sign in split(signs, ","))
        hints = evolve(hints, missing=tuple(filter(None, listed)))

    def table_of(option: str) -> Table | None:
        if (path := options.get(option)) is None:
            return None
        table = read_sheet(path, hints).table
        say_notes(table.notes)
        return table

    sheet = read_sheet(
        options["file"], evolve(hints, header=options.get("header"), sheet=options.get("sheet"))
    )
    say_notes(sheet.table.notes)
    sites, further = table_of("sites") or table_of("centers_file"), table_of("columns")
    names, distances = _distance_columns(options), None
    forbids = options.get("missing") == "forbid"
    if (supplied := table_of("distances")) is not None:
        distances = read_distances(
            supplied, with_columns(sheet.table, further), sites, names, forbids
        )
    elif options.get("metric") == "precomputed":
        distances = read_distances(sheet.table, further, sites, names, forbids)
        if further is not None:
            sheet = Sheet(further, dialect=sheet.dialect)
        elif names or is_long(sheet.table):
            sheet = Sheet(distances.clients, sheet.header, sheet.dialect)
    table = with_columns(sheet.table, further) if distances is None else distances.clients
    table = evolve(table, drops_gaps=options.get("missing") == "drop")
    if distances is not None:
        say_notes(distances.notes)
        distances, sites = evolve(distances, clients=table), None
    if options.get("output"):
        check_format(options["output"], sheet.table.n_rows, len(sheet.table.columns))
        if os.path.splitext(options["output"])[1].lower() in DRIVERS:
            require_places(sheet.table, options["output"])
    return Inputs(sheet, table, sites, distances)


def solve_arguments(inputs: Inputs, options: Options) -> tuple[Any, int | None, dict[str, Any]]:
    """The data, k and the keyword arguments of `solve`."""
    names = (
        "objective constraints features scale metric assume_metric weights opening_cost power "
        "reuse_sites effort route base time_limit seed site_columns"
    )
    arguments = {name: options[name] for name in names.split() if name in options}
    if (cost := arguments.get("opening_cost")) is not None:
        number = pl.Series([cost]).cast(float, strict=False)[0]
        arguments["opening_cost"] = cost if number is None else number
    if inputs.distances is not None:
        return inputs.distances, options["k"], arguments | {"metric": "precomputed"}
    return inputs.table, options["k"], arguments | {"sites": inputs.sites}


def _distance_columns(options: Options) -> list[str] | None:
    if options.get("distances") and options["metric"] not in ("euclidean", "precomputed"):
        raise InputError("--distances takes the place of a metric. Leave out one of the two.")
    if (given := options.get("distance_columns")) is None:
        return None
    if not options["distances"] and options["metric"] != "precomputed":
        raise InputError("--distance-columns needs --distances FILE or --metric precomputed.")
    names = [unquote(name) for name in split(given, ",")]
    if len(set(names)) != 3 or len(names) != 3:
        raise InputError(
            f"--distance-columns takes three names, CLIENT,SITE,DISTANCE, not {given!r}."
        )
    return names


def _check_paths(options: Options) -> None:
    inputs = [options.get(name) for name in _INPUTS]
    if inputs.count("-") > 1:
        raise InputError("Standard input can be read only once. Put the other table in a file.")
    outputs = {name: options[name] for name in _OUTPUTS if options.get(name) is not None}
    for name, path in outputs.items():
        check_destination(path, inputs, name == "output" and options.get("overwrite_input", False))
    if "output" in outputs:
        check_format(outputs["output"])
    places = [
        os.path.realpath(path) for path in [*outputs.values(), *["-"] * options.get("as_json", 0)]
    ]
    if len(set(places)) < len(places):
        raise InputError("Two outputs would go to the same place. Give each a file of its own.")
