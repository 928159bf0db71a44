"""Options that several commands share. A command gets them as keyword arguments."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]
Options = dict[str, Any]

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def choice(flag: str, values: str, help: str, default: str | None = None) -> Decorator:
    """One of some words; the first is the default, unless another is given."""
    kind = click.Choice(values.split(), case_sensitive=False)
    return click.option(
        flag, type=kind, default=default or kind.choices[0], show_default=True, help=help
    )


def _separator(context: click.Context, option: click.Parameter, value: str | None) -> str | None:
    value = value and _SEPARATORS.get(value, value)
    if value is not None and (len(value.encode()) != 1 or value in '"\r\n'):
        raise click.BadParameter("give one character, or tab or space.")
    return value


def _decimal(context: click.Context, option: click.Parameter, value: str | None) -> str | None:
    if value is not None and value not in _MARKS:
        raise click.BadParameter("give point or comma.")
    return value and _MARKS[value]


file = click.argument("file")
k = click.option("-k", "--k", "k", type=int, help="The most clusters.  [default: no limit]")
constraints = click.option(
    "-c",
    "--constraint",
    "--constraints",
    "constraints",
    multiple=True,
    metavar="NAME:KEY=VALUE",
    help="A constraint; repeat it for several. `kcomposer constraints` lists them.",
)
features = click.option(
    "--features",
    metavar="A,B,…",
    help="The columns with the coordinates.  [default: the numeric ones that nothing else names]",
)
effort = choice(
    "--effort",
    "fast normal thorough exact",
    "fast runs the route alone; normal improves solution and bound; thorough goes on with that "
    "until the time limit, or for 60 s; exact proves the optimum.",
    "normal",
)
time_limit = click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Then stop with the best solution so far."
)
seed = click.option(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress.")


def scale(default: str = "none") -> Decorator:
    return choice(
        "--scale",
        "none standard range",
        "Scale each feature; costs are then in scaled units.",
        default,
    )


reading = together(
    choice(
        "--missing",
        "error drop forbid",
        "drop leaves out a row that lacks a needed value; forbid bars a pair that lacks a distance.",
    ),
    click.option(
        "--missing-values",
        metavar="A,B,…",
        help="What marks a missing value, besides an empty cell; '' for nothing else.  "
        "[default: NA, N/A, NaN, null, ? and the like]",
    ),
    click.option(
        "--separator",
        metavar="CHAR",
        callback=_separator,
        help="Between a text file's cells.  [default: found out]",
    ),
    click.option(
        "--decimal",
        metavar="[point|comma]",
        callback=_decimal,
        help="The decimal mark.  [default: found out]",
    ),
    click.option(
        "--encoding", metavar="NAME", help="Of a text file, such as cp1250.  [default: found out]"
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether FILE has column names.  [default: found out]",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of FILE, if it is a workbook."),
)
sources = together(
    click.option("--sites", metavar="FILE", help="The candidate centers.  [default: the points]"),
    click.option("--reuse-sites", is_flag=True, help="Let one site hold several centers."),
    click.option("--columns", metavar="FILE", help="Further columns about the points."),
    click.option("--site-columns", metavar="FILE", help="Further columns about the sites."),
    choice(
        "--metric",
        "euclidean manhattan chebyshev cosine haversine precomputed",
        "cosine gives 1 − cos. haversine takes latitude, longitude and gives km. "
        "With precomputed, FILE has distances.",
    ),
    click.option(
        "--distances",
        metavar="FILE",
        help="Distances, wide or long, matched by id to the rows of FILE and of --sites.",
    ),
    click.option(
        "--distance-columns",
        metavar="CLIENT,SITE,DISTANCE",
        help="The columns of a long distance table.  [default: found out]",
    ),
    click.option(
        "--assume-metric",
        is_flag=True,
        help="Promise that the distances obey the triangle inequality.",
    ),
)
problem = together(
    file,
    k,
    choice(
        "--objective",
        "center median means facility count cover",
        "Minimise the largest distance, the sum, the sum of squares, the sum plus opening costs, "
        "the number of clusters, or the points left out.",
    ),
    constraints,
    features,
    scale(),
    click.option(
        "--weights", metavar="COLUMN", help="Multiplies each point's cost in a sum or in cover."
    ),
    click.option(
        "--opening-cost", metavar="NUMBER|COLUMN", help="The cost of each center, for facility."
    ),
    click.option(
        "--power", type=float, default=1, help="A point costs its distance to this power."
    ),
    sources,
)
routing = together(
    click.option("--route", metavar="NAME", help="Force a route; `kcomposer plan` lists them."),
    click.option("--base", metavar="NAME", help="Force a base approximator."),
)
running = together(effort, time_limit, seed)


def output(help: str, required: bool = False) -> Decorator:
    return together(
        click.option(
            "-o",
            "--output",
            metavar="FILE",
            required=required,
            help=f"{help} As .csv, .tsv, .xlsx or .parquet; - is standard output.",
        ),
        click.option("--overwrite-input", is_flag=True, help="Allow -o to replace an input."),
    )


results = together(
    output("Write the input's rows with their cluster, distance and center."),
    click.option("--report", metavar="FILE.html", help="Write a page with pictures."),
    as_json,
    quiet,
)
