from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from composer.cli import options
from composer.errors import InputError

if TYPE_CHECKING:
    from composer.present.sweep import Sweep


@click.command("sweep")
@click.option(
    "--vary",
    required=True,
    metavar="NAME.KEY=A,B,…",
    help="A constraint's key and its values, such as privacy.min=10,50,100; or k=2,4,8.",
)
@options.problem
@options.running
@options.routing
@options.output("Write the table.")
@click.option("--chart", metavar="FILE", help="Write the chart, as .svg, .png or .pdf.")
@click.option("--report", metavar="FILE.html", help="Write a page with the chart and the table.")
@options.as_json
@options.quiet
@options.reading
def command(vary: str, **given: Any) -> None:
    """Show cost and bound as one value varies.

    It takes the arguments of solve. The varied constraint keeps the other keys that -c gives it.
    A time limit holds for each value.

    \b
    Example:
      kcomposer sweep people.csv -k 10 --features age,hours --vary privacy.min=10,50,100
    """
    from composer.api.sweep import Variation, run_sweep
    from composer.cli.inputs import read_inputs, solve_arguments
    from composer.cli.messages import say_notes
    from composer.cli.progress import showing_progress
    from composer.errors import InfeasibleError, NoSolutionError

    variation = Variation.read(vary)
    _check_chart(given["chart"])
    inputs = read_inputs(given)
    with showing_progress(given["quiet"]) as progress:

        def announce(value: str) -> None:
            progress.label = f"{variation.target}={value}, "

        _, (sweep, notes) = inputs.without_gaps(
            lambda inputs: run_sweep(
                *solve_arguments(inputs, given), variation, announce, progress.watch
            )
        )
    say_notes(
        [*notes, *(f"{sweep.target}={s.value}: {s.message}" for s in sweep.steps if s.message)]
    )
    _deliver(sweep, given)
    statuses = {step.status for step in sweep.steps}
    if "interrupted" in statuses:
        raise KeyboardInterrupt
    if "solved" not in statuses:
        error = InfeasibleError if statuses == {"infeasible"} else NoSolutionError
        raise error(f"No value of {sweep.target} has a solution. Try looser ones.")


def _check_chart(path: str | None) -> None:
    from composer.io.extras import require_extra

    if path is None or (suffix := Path(path).suffix.lower()) == ".svg":
        return
    if suffix not in (".png", ".pdf"):
        raise InputError(
            f"--chart writes .svg, .png or .pdf, not {path}. For a page, use --report."
        )
    require_extra("matplotlib", "plot", f"A {suffix} chart")


def _deliver(sweep: "Sweep", given: options.Options) -> None:
    import polars as pl

    from composer.cli.messages import print_json
    from composer.io.sheet import Sheet
    from composer.io.writing import write_sheet
    from composer.model.table import Table
    from composer.present.report import write_sweep_chart, write_sweep_report

    records = sweep.records()
    if given["output"]:
        columns = {
            name: pl.Series([row[name] for row in records], strict=False) for name in records[0]
        }
        write_sheet(Sheet(Table(len(records), columns), {"value": sweep.target}), given["output"])
    if given["chart"]:
        write_sweep_chart(sweep, given["chart"])
    if given["report"]:
        write_sweep_report(sweep, given["report"], given["file"])
    if given["as_json"]:
        print_json(
            {"format": 1, "objective": sweep.objective, "vary": sweep.target, "results": records}
        )
    else:
        click.echo(sweep.text(), err="-" in (given["output"], given["report"]))
