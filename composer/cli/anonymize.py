from typing import TYPE_CHECKING, Any

import click

from composer.cli import options

if TYPE_CHECKING:
    from composer.cli.inputs import Inputs
    from composer.frontends.anonymize import Grouping


@click.command("anonymize")
@options.file
@click.option(
    "--min-size", type=int, required=True, metavar="N", help="The least number of rows in a group."
)
@click.option(
    "--features",
    metavar="A,B,…",
    help="The columns to replace.  [default: the numeric ones that no constraint names]",
)
@options.constraints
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
    """Replace columns of FILE by the means of groups of at least N rows.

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
    from composer.frontends.anonymize import find_groups
    from composer.present.results import result_object

    started, inputs = time.monotonic(), read_inputs(given)
    with showing_progress(given["quiet"], given["time_limit"]) as progress:

        def attempt(inputs: "Inputs") -> "Grouping":
            request, settings = read_arguments(*solve_arguments(inputs, {**given, "k": None}))
            settings = evolve(
                settings, watcher=progress.watch, keep_on_interrupt=True, started=started
            )
            return find_groups(given["min_size"], request, settings)

        inputs, groups = inputs.without_gaps(attempt)
    _write(inputs, groups, given["output"])
    say_notes([*groups.answer.notes, *groups.input_warnings()])
    if given["as_json"]:
        print_json(
            result_object(groups.answer)
            | {
                "loss_percent": groups.loss_percent,
                "features": groups.layout.features,
                "unchanged": groups.unchanged,
            }
        )
    else:
        click.echo(_summary(inputs, groups), err=given["output"] == "-")
    if groups.answer.interrupted:
        raise KeyboardInterrupt


def _write(inputs: "Inputs", groups: "Grouping", path: str) -> None:
    import numpy as np

    from composer.frontends.anonymize import released_columns
    from composer.io.writing import write_sheet

    sheet = inputs.sheet.setting(released_columns(inputs.sheet.table, groups, inputs.rows))
    is_released = np.zeros(sheet.table.n_rows, bool)
    is_released[inputs.rows[groups.labels >= 0]] = True
    write_sheet(sheet.emptied_like(inputs.sheet, groups.unchanged, is_released), path)


def _summary(inputs: "Inputs", groups: "Grouping") -> str:
    from composer.present.wording import aligned, counted, number

    sizes, bound = groups.answer.clustering.sizes(), groups.answer.guarantee.lower_bound
    span = " to ".join(dict.fromkeys(map(number, (sizes.min(), sizes.max()))))
    loss = f"{number(groups.loss_percent, 3)}% of the variance"
    if groups.answer.guarantee.optimal:
        loss += ", which is the least possible"
    elif bound:
        loss += f" (lower bound {number(groups.as_percent(bound), 3)}%)"
    rows = [
        ("groups", f"{number(len(sizes))}, of {span} rows"),
        ("replaced", ", ".join(groups.layout.features)),
        ("loss", loss),
    ]
    if emptied := inputs.sheet.table.n_rows - int(sizes.sum()):
        rows.append(("suppressed", f"{counted(emptied, 'row')}, left empty"))
    return "\n".join(aligned(rows, left=(0, 1)))
