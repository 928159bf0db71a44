from pathlib import Path

import click

from composer.errors import InputError

_TRIALS = {
    "people.csv": "solve {} -k 6 --features age,income,hours --scale standard -c privacy:min=40",
    "survey.csv": "anonymize {} --min-size 5 --categories sex,education --weights weight "
    "-c strata:by=region --drop id -o released.csv",
}


@click.command("example")
@click.argument("file", required=False)
@click.option("--survey", is_flag=True, help="Write a survey, with weights and category codes.")
def command(file: str | None, survey: bool) -> None:
    """Write a small table of invented people to try things on.

    FILE is people.csv or survey.csv unless you name another; - is standard output.
    """
    from importlib.resources import files

    from composer.io.destinations import check_destination, replacing

    name = "survey.csv" if survey else "people.csv"
    file = name if file is None else file
    content = (files("composer") / "data" / name).read_bytes()
    check_destination(file, ())
    target = Path(file).expanduser()
    if file != "-" and target.is_file() and target.read_bytes() != content:
        raise InputError(f"{file} exists, and would be lost. Name another file.")
    with replacing(file) as stream:
        stream.write(content)
    if file != "-":
        click.echo(f"Wrote {file}. Try:\n  kcomposer {_TRIALS[name].format(file)}")
