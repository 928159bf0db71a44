"""The command line. Nothing heavy is imported before a command runs, so that --help is instant."""

import atexit
import gc
from importlib import import_module
from typing import Any

import click

from composer.cli.messages import reporting
from composer.errors import unknown

_COMMANDS = (
    "solve",
    "assign",
    "anonymize",
    "plan",
    "check",
    "sweep",
    "constraints",
    "plugins",
    "example",
    "compile",
)
_OBJECTS_PER_COLLECTION = 200_000


class _Commands(click.Group):
    """Each command is the attribute `command` of the module with its name."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        # Imports and compiling make millions of objects that last, and looking through them is slow.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
        return super().__call__(*arguments, **keywords)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return import_module(f"{__name__}.{cmd_name}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in _COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(str(unknown("command", args[0], _COMMANDS)))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with reporting():
            return super().invoke(ctx)


@click.group(
    "kcomposer",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="kcomposer", message="kcomposer %(version)s")
def main() -> None:
    """Clustering under any set of constraints, with a proved bound on the distance from optimal.

    \b
    Try it:
      kcomposer example people.csv
      kcomposer solve people.csv -k 6 --features age,income --scale standard -c privacy:min=40

    Exit status: 0 done, 1 check found a violation, 2 bad usage or input, 3 infeasible,
    4 no solution found, 130 interrupted, 141 the output pipe was closed.
    """
