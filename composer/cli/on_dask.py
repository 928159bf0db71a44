"""`solve --scheduler`: a folder of Parquet files, on Dask."""

import click
from attrs import evolve

from composer.api.request import read_arguments
from composer.cli.messages import print_json, say, say_notes
from composer.cli.options import Options
from composer.cli.progress import showing_progress
from composer.errors import InputError
from composer.io.extras import require_dask
from composer.present.results import result_object
from composer.present.summary import summarize

_ARGUMENTS = (
    "objective constraints features scale metric weights opening_cost power reuse_sites sites "
    "site_columns effort route base time_limit seed"
)
_REFUSED = (
    "columns distances distance_columns report overwrite_input separator decimal encoding sheet"
)


def run_on_dask(options: Options, scheduler: str) -> None:
    refused = [f"--{name.replace('_', '-')}" for name in _REFUSED.split() if options[name]]
    refused += [f"--missing {options['missing']}"] * (options["missing"] != "error")
    refused += ["--missing-values"] * (options["missing_values"] is not None)
    refused += ["--header"] * (options["header"] is not None)
    if refused:
        raise InputError(f"{refused[0]} cannot be used with --scheduler. Leave out one of the two.")
    require_dask()
    from composer.api.on_dask import Job
    from composer.backends.dask.clients import connected
    from composer.backends.dask.parquet import ParquetSource, check_folder, write_folder

    arguments = {name: options[name] for name in _ARGUMENTS.split()}
    request, settings = read_arguments(None, options["k"], arguments)
    source = ParquetSource.of(options["file"])
    if (output := options["output"]) is not None:
        check_folder(output, options["file"])
    job = Job.of(source, request, settings)
    with (
        connected(scheduler),
        showing_progress(options["quiet"], options["time_limit"]) as progress,
    ):
        settings = evolve(settings, watcher=progress.watch, keep_on_interrupt=True)
        answer = evolve(job, settings=settings).run()
        say_notes(answer.notes)
        if output is not None and (suffix := write_folder(answer, source, output)):
            say(f"The input has a column of the same name, so the new columns end in {suffix}.")
    if options["as_json"]:
        print_json(result_object(answer))
    else:
        click.echo(summarize(answer))
    if answer.interrupted:
        raise KeyboardInterrupt
