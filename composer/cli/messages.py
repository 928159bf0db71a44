"""Standard output and error: notes, warnings, errors and exit statuses."""

import json
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import click

from composer.errors import ComposerError, InfeasibleError, NoSolutionError
from composer.present.wording import printable

VIOLATED, BAD_INPUT, INFEASIBLE, NO_SOLUTION, INTERRUPTED = 1, 2, 3, 4, 130
# What a shell reports for a program that SIGPIPE ended.
CLOSED_PIPE = 141

_said: set[str] = set()


def say(text: str, kind: str = "note") -> None:
    """One line on standard error, unless it has been said."""
    if text not in _said:
        _said.add(text)
        print(f"{kind}: {printable(text)}", file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    from composer.model.table import WarningNote

    for note in notes:
        say(note, "warning" if isinstance(note, WarningNote) else "note")


def print_json(found: Any) -> None:
    click.echo(json.dumps(found, allow_nan=False))


@contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings into lines, and errors into a line and an exit status."""
    _said.clear()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console may lack a letter of the user's.
            stream.reconfigure(errors="backslashreplace")
    threads = set(threading.enumerate())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(str(message), "warning")
            warnings.simplefilter("always", UserWarning)
            yield
    except (click.ClickException, click.exceptions.Exit):
        raise
    except BrokenPipeError:  # click would exit with 1, which here means a violation.
        with suppress(OSError, ValueError):  # Or the last flush would fail as well.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(CLOSED_PIPE)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        if any(thread.daemon for thread in set(threading.enumerate()) - threads):
            # A solver is still running, and the interpreter's own exit would crash under it.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        sys.exit(INTERRUPTED)
    except InfeasibleError as error:
        _fail("infeasible", error, INFEASIBLE)
    except NoSolutionError as error:
        _fail("no solution", error, NO_SOLUTION)
    except (ComposerError, OSError) as error:
        _fail("error", error, BAD_INPUT)
    except MemoryError:
        _fail("no solution", "The memory ran out. Use fewer rows or clusters.", NO_SOLUTION)
    except Exception as error:
        if os.environ.get("KCOMPOSER_TRACEBACK"):
            raise
        message = (
            f"{type(error).__name__}: {error}. This is a fault in kcomposer or a plugin; "
            "set KCOMPOSER_TRACEBACK=1 to see where."
        )
        _fail("internal error", message, NO_SOLUTION)


def _fail(kind: str, error: object, status: int) -> NoReturn:
    print(f"{kind}: {printable(str(error))}", file=sys.stderr)
    sys.exit(status)
