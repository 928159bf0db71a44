"""Running the command line in this process."""

import csv
import json
import shlex
from importlib.resources import files

from click.testing import CliRunner

from composer.cli import main

PEOPLE = files("composer") / "data" / "people.csv"


def run(line, status=0, stdin=None):
    result = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_json(line, status=0, stdin=None):
    return json.loads(run(f"{line} --json", status, stdin).stdout)


def read_rows(path, encoding="utf-8", **dialect):
    with open(path, newline="", encoding=encoding) as file:
        return list(csv.reader(file, **dialect))
