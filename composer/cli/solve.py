from typing import Any

import click

from composer.cli import options


@click.command("solve")
@options.problem
@options.running
@options.routing
@options.results
@options.reading
@click.option(
    "--scheduler",
    metavar="ADDRESS|local",
    help="Run on Dask: FILE is a folder of Parquet files, and so is -o. local starts workers here.",
)
def command(scheduler: str | None, **given: Any) -> None:
    """Cluster the rows of FILE under constraints.

    FILE is CSV or another text table, .xlsx, Parquet, .npy or .npz; - is standard input.
    Ctrl-C stops the search, and keeps the best valid solution so far.

    \b
    Example:
      kcomposer solve people.csv -k 10 --features age,hours --scale standard \\
          -c privacy:min=50 -c fair:by=sex,tolerance=0.2 -o clustered.csv
    """
    if scheduler is not None:
        from composer.cli.on_dask import run_on_dask

        run_on_dask(given, scheduler)
        return
    from composer.api.solving import answer_request
    from composer.cli.running import run

    run(given, lambda _, request, settings: answer_request(request, settings))
