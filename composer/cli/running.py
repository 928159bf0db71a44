"""What `solve` and `assign` share: run with progress, then write and print the answer."""

import time
from collections.abc import Callable

import click
from attrs import evolve

from composer.api.request import Request, read_arguments
from composer.cli.inputs import Inputs, read_inputs, solve_arguments
from composer.cli.messages import print_json, say, say_notes
from composer.cli.options import Options
from composer.cli.progress import showing_progress
from composer.io.writing import free_suffix, write_sheet
from composer.model.answer import Answer
from composer.planning.runner import Settings
from composer.present.results import ADDED, result_columns, result_object
from composer.present.summary import summarize


def run(options: Options, job: Callable[[Inputs, Request, Settings], Answer]) -> None:
    started = time.monotonic()
    inputs = read_inputs(options)
    with showing_progress(options["quiet"], options["time_limit"]) as progress:

        def attempt(inputs: Inputs) -> Answer:
            request, settings = read_arguments(*solve_arguments(inputs, options))
            settings = evolve(
                settings, watcher=progress.watch, keep_on_interrupt=True, started=started
            )
            return job(inputs, request, settings)

        inputs, answer = inputs.without_gaps(attempt)
    say_notes(answer.notes)
    if options["output"]:
        _write_rows(inputs, answer, options["output"])
    if options["report"]:
        from composer.present.report import write_report

        write_report(answer, options["report"], options["file"])
    if options["as_json"]:
        print_json(result_object(answer))
    else:
        click.echo(summarize(answer), err="-" in (options["output"], options["report"]))
    if answer.interrupted:
        raise KeyboardInterrupt


def _write_rows(inputs: Inputs, answer: Answer, path: str) -> None:
    columns = inputs.spread(result_columns(answer))
    if suffix := free_suffix(inputs.sheet.table, columns):
        taken = [name for name in inputs.sheet.table.columns if name.casefold() in ADDED]
        say(f"The input has a column {taken[0]!r}, so the new columns end in {suffix}.")
    write_sheet(inputs.sheet.setting({n + suffix: c for n, c in columns.items()}), path)
