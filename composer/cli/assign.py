import os
import re
from typing import TYPE_CHECKING, Any

import click

from composer.cli import options
from composer.errors import InputError

if TYPE_CHECKING:
    from composer.api.request import Request
    from composer.arrays import Ints
    from composer.cli.inputs import Inputs
    from composer.model.answer import Answer
    from composer.planning.runner import Settings


@click.command("assign")
@click.option(
    "--centers",
    required=True,
    metavar="FILE|ROWS",
    help="A table of the centers; or row numbers such as 0,7,12, in --sites or else in FILE.",
)
@options.problem
@options.running
@options.results
@options.reading
def command(centers: str, **given: Any) -> None:
    """Assign the rows of FILE to given centers.

    A center may stay unused. The bound compares with other assignments to the same centers.

    \b
    Example:
      kcomposer assign pupils.csv --centers schools.csv --features lat,lon --metric haversine \\
          --objective median -c capacity:column=seats -o places.csv
    """
    from composer.api.solving import answer_assignment
    from composer.cli.running import run

    is_listed = bool(re.fullmatch(r"\s*\d{1,18}(\s*,\s*\d{1,18})*\s*", centers))
    is_listed &= not os.path.isfile(centers)
    if not is_listed and given["sites"]:
        raise InputError(
            "With --sites, give --centers as row numbers in the sites, such as 0,7,12."
        )

    def job(inputs: "Inputs", request: "Request", settings: "Settings") -> "Answer":
        rows = _rows(inputs, [int(row) for row in centers.split(",")] if is_listed else None)
        return answer_assignment(request, rows, settings)

    run(given | {"centers_file": None if is_listed else centers}, job)


def _rows(inputs: "Inputs", listed: list[int] | None) -> "Ints":
    """The centers among the sites. A table of centers has been read as the sites."""
    import numpy as np

    if (sites := inputs.own_sites) is not None:
        return np.arange(sites.n_rows) if listed is None else np.array(listed)
    assert listed is not None
    if lost := sorted(
        set(listed) & set(np.delete(np.arange(inputs.sheet.table.n_rows), inputs.rows))
    ):
        raise InputError(f"Row {lost[0]} is a center, and has a missing value. Fill it in.")
    return np.searchsorted(inputs.rows, listed)
