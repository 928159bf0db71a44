import re
import sys
from typing import TYPE_CHECKING, Any

import click

from composer.cli import options

if TYPE_CHECKING:
    from composer.cli.inputs import Inputs
    from composer.model.clustering import Clusters
    from composer.model.problem import Demand
    from composer.model.table import Table

_MOST_SHOWN = 50


@click.command("check")
@click.option(
    "--labels",
    metavar="COLUMN",
    help="Each row's cluster; -1 for an outlier.  [default: the newest that -o wrote, or cluster]",
)
@click.option(
    "--centers", metavar="COLUMN", help="Each row's center: its row in --sites or FILE, from 0."
)
@click.option("--memberships", metavar="COLUMN", help="All of a row's clusters, such as 2+0.")
@options.problem
@options.as_json
@options.reading
def command(**given: Any) -> None:
    """Audit any clustering, also one made elsewhere.

    The exit status is 1 if a constraint is violated. In a file that -o wrote, the columns of the
    centers and the memberships are found without being named. It takes the arguments of solve;
    those that only bear on the cost have no effect. --objective cover allows outliers.

    \b
    Example:
      kcomposer check clustered.csv --labels cluster -c privacy:min=50
    """
    from composer.cli.inputs import read_inputs
    from composer.cli.messages import VIOLATED, print_json
    from composer.present.gauges import tightest
    from composer.present.wording import aligned, counted, printable

    # FILE holds the labels, so it is no table of distances.
    if given["metric"] == "precomputed":
        given["metric"] = "euclidean"
    if not given["distances"]:
        given["distance_columns"] = None
    _, (clusters, demands, found) = read_inputs(given).without_gaps(lambda i: _audit(i, given))
    size = f"{counted(len(clusters.labels), 'point')} in {counted(len(clusters), 'cluster')}"
    if given["as_json"]:
        print_json(
            {
                "format": 1,
                "valid": not found,
                "clusters": len(clusters),
                "outliers": clusters.n_unserved,
                "violations": found,
            }
        )
    elif found:
        click.echo(f"{size}: {counted(len(found), 'violation')}\n")
        click.echo("\n".join(map(printable, found[:_MOST_SHOWN])))
        if len(found) > _MOST_SHOWN:
            click.echo(f"… and {len(found) - _MOST_SHOWN:,} more; --json lists all.")
    elif rows := [(str(d), tightest(d, clusters)) for d in demands if d.constraint]:
        click.echo(f"{size}: every constraint holds\n")
        click.echo("\n".join(aligned([("constraint", "at its tightest"), *rows], left=(0, 1))))
    else:
        click.echo(f"{size}: valid, but no constraint was given; name them with -c")
    if found:
        sys.exit(VIOLATED)


def _audit(
    inputs: "Inputs", given: options.Options
) -> tuple["Clusters", list["Demand"], list[str]]:
    from composer.api.audit import audit, measured, read_audit
    from composer.api.labelled import clusters_in_columns
    from composer.api.request import read_arguments
    from composer.cli.inputs import solve_arguments
    from composer.model.rules import Trait

    request, _ = read_arguments(*solve_arguments(inputs, given))
    data, demands, space = read_audit(request)
    labels = data.points.find(given["labels"] or _newest_labels(data.points))

    def written(name: str) -> str | None:
        """The column that -o wrote beside these labels."""
        ours = re.fullmatch(r"cluster(_\d+)?", labels)
        suffix = (ours and ours[1]) or ""
        is_there = {name + suffix, "distance" + suffix} <= data.points.columns.keys()
        return name + suffix if ours and is_there else None

    needs_sites = space is not None or any(Trait.SITE_INDEPENDENT not in d.traits for d in demands)
    centers = given["centers"] or (written("center") if needs_sites else None)
    memberships = given["memberships"] or written("memberships")
    clusters = clusters_in_columns(
        data, labels, centers, memberships, written("membership_centers")
    )
    clusters = measured(clusters, request, demands, space)
    return clusters, demands, audit(clusters, demands, space, request.reuse_sites)


def _newest_labels(table: "Table") -> str:
    """Each run adds its columns on the right."""
    from composer.cli.messages import say
    from composer.errors import some
    from composer.present.results import earlier_suffixes

    alike = [name for name in table.columns if re.fullmatch(r"cluster(_\d+)?", name, re.I)]
    written = [f"cluster{suffix}" for suffix in earlier_suffixes(table)]
    newest = table.find(written[-1] if written else "cluster")
    others = [repr(name) for name in alike if name != newest]
    if others:
        kind = "note" if newest == alike[-1] else "warning"
        say(f"The column {newest!r} is audited, and not {some(others)}; --labels chooses.", kind)
    elif newest != "cluster":
        say(f"The column {newest!r} is audited.")
    return newest
