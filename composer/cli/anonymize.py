from typing import TYPE_CHECKING, Any

import click

from composer.cli import options

if TYPE_CHECKING:
    from composer.cli.inputs import Inputs
    from composer.frontends.release.grouping import Grouping
    from composer.frontends.release.table import Release


@click.command("anonymize")
@options.file
@click.option(
    "--min-size", type=int, required=True, metavar="N", help="The least number of rows in a group."
)
@click.option(
    "--features",
    metavar="A,B,…",
    help="The columns to replace; those with text are categories.  "
    "[default: the numeric ones that nothing else names]",
)
@click.option("--categories", metavar="A,B,…", help="Features whose numbers are codes.")
@options.constraints
@click.option("--weights", metavar="COLUMN", help="Survey weights; weighted totals are kept.")
@click.option("--round", is_flag=True, help="Keep columns of whole numbers whole.")
@click.option("--shuffle", is_flag=True, help="Write the rows in a random order.")
@click.option("--drop", metavar="A,B,…", help="Columns to leave out.")
@options.scale("standard")
@options.choice(
    "--effort",
    "normal fast thorough",
    "fast searches less, and loses a little more; thorough searches until the time limit.",
)
@options.time_limit
@options.seed
@options.output("Write the anonymized rows.", required=True)
@options.as_json
@options.quiet
@options.reading
def command(**given: Any) -> None:
    """Replace columns of FILE by the values of groups of at least N rows.

    An amount becomes the group's mean, and a category its most frequent value. With
    -c strata:by=region, no group spans two regions.

    All other cells stay as they are, and may still identify people. With -c outliers:max=…,
    so many rows may be suppressed: they keep their place, and all their cells are empty.

    \b
    Example:
      kcomposer anonymize people.csv --min-size 5 --features age,income,hours \\
          -c diversity:by=illness,l=2 -o released.csv
    """
    import time

    from attrs import evolve

    from composer.api.request import read_arguments
    from composer.cli.inputs import read_inputs, solve_arguments
    from composer.cli.messages import print_json, say_notes
    from composer.cli.progress import showing_progress
    from composer.frontends.release.grouping import find_groups
    from composer.frontends.release.recount import recount, release_warnings
    from composer.frontends.release.table import plan_release, released_sheet
    from composer.io.writing import write_sheet

    started, inputs = time.monotonic(), read_inputs(given)
    with showing_progress(given["quiet"], given["time_limit"]) as progress:

        def attempt(inputs: "Inputs") -> "Grouping":
            fixed = {"k": None, "objective": "means"}
            request, settings = read_arguments(*solve_arguments(inputs, given | fixed))
            settings = evolve(
                settings, watcher=progress.watch, keep_on_interrupt=True, started=started
            )
            return find_groups(
                given["min_size"], request, settings, given["categories"], given["drop"]
            )

        inputs, groups = inputs.without_gaps(attempt)
    release = plan_release(groups, inputs.sheet.table.n_rows, given["round"], given["shuffle"])
    sheet, is_shown = released_sheet(inputs.sheet, release), release.labels >= 0
    least = recount(sheet.table, is_shown, groups)
    write_sheet(sheet, given["output"])
    say_notes([*groups.answer.notes, *release_warnings(sheet.table, is_shown, groups)])
    if given["as_json"]:
        print_json(_result_object(groups, release, least))
    else:
        click.echo(_summary(groups, release, least), err=given["output"] == "-")
    if groups.answer.interrupted:
        raise KeyboardInterrupt


def _result_object(groups: "Grouping", release: "Release", least: int) -> dict[str, Any]:
    from attrs import evolve

    from composer.present.results import result_object

    answer, roles = groups.answer, groups.roles
    means = answer.clustering.centers[:, : len(roles.amounts) or 1]
    found = result_object(evolve(answer, clustering=evolve(answer.clustering, centers=means)))
    return found | {
        "centers": found["centers"] if roles.amounts else None,
        "loss_percent": groups.loss_percent,
        "features": roles.features,
        "unchanged": roles.unchanged,
        "categories": release.mismatches,
        "dropped": roles.dropped,
        "least_count": least,
    }


def _summary(groups: "Grouping", release: "Release", least: int) -> str:
    from composer.present.wording import aligned, counted, number

    sizes, bound = groups.answer.clustering.sizes(), groups.answer.guarantee.lower_bound
    span = " to ".join(dict.fromkeys(map(number, (sizes.min(), sizes.max()))))
    loss = f"{number(groups.loss_percent, 3)}% of the variance"
    if groups.answer.guarantee.optimal:
        loss += ", which is the least possible"
    elif bound:
        loss += f" (lower bound {number(groups.as_percent(bound), 3)}%)"
    roles, n_shown = groups.roles, int(sizes.sum())
    changes = (
        f"{name} (changed in {counted(count, 'row')})" for name, count in release.mismatches.items()
    )
    n_emptied = len(release.labels) - n_shown
    rows = [
        ("groups", f"{number(len(sizes))}, of {span} rows"),
        ("replaced", ", ".join(roles.amounts)),
        ("categories", ", ".join(changes)),
        ("strata", ", ".join(roles.strata)),
        ("unchanged", ", ".join(roles.exposed)),
        ("dropped", ", ".join(roles.dropped)),
        ("loss", loss),
        ("suppressed", f"{counted(n_emptied, 'row')}, left empty" if n_emptied else ""),
        (
            "recount",
            f"each combination of {', '.join(roles.protected)} occurs at least {number(least)} times",
        ),
    ]
    return "\n".join(aligned([row for row in rows if row[1]], left=(0, 1)))
