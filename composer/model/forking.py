"""polars waits forever for its threads in a forked child, if the parent had started them."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from composer.errors import ComposerError

_has_started = _is_lost = False


def require_polars_threads(work: str) -> None:
    """Call before polars reads a file or evaluates an expression, as most text methods do."""
    if _is_lost:
        raise ComposerError(
            f"{work} needs the threads of polars, which this process lost when it was forked. "
            "Start it with multiprocessing.get_context('spawn'), or pass it an array or a frame "
            "of numbers, with features named."
        )


def _look_for_threads() -> None:
    global _has_started
    if "polars" in sys.modules and not _has_started:
        for name in Path("/proc/self/task").glob("*/comm"):
            with suppress(OSError):  # The thread has just ended.
                _has_started |= name.read_bytes().startswith(b"polars-0")


def _note_loss() -> None:
    global _is_lost
    _is_lost = _has_started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_look_for_threads, after_in_child=_note_loss)
