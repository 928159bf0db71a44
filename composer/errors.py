"""The errors that users see, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class ComposerError(Exception):
    """The base of every error that kcomposer raises on purpose."""


class InputError(ComposerError, ValueError):
    """The data or the arguments are unusable. The message names the cause and the fix."""


class NeedsK(InputError):
    """A rule has no meaning without k."""


class InfeasibleError(ComposerError):
    """No clustering meets the constraints, and that is proved."""


class NoSolutionError(ComposerError):
    """No valid clustering was found within the limits, and none was ruled out."""


class PluginWarning(UserWarning):
    """A plugin failed, and the work goes on without it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest that does."""
    names = list(known)
    if not names:
        return InputError(f"Unknown {kind} {name!r}: there are none.")
    by_folded = {candidate.casefold(): candidate for candidate in names}
    close = get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {some(names, 20)}.")


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    listed = list(items)
    shown = ", ".join(map(str, listed[:most]))
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def figure(value: float) -> str:
    """A number as a message shows it."""
    number = float(value)
    return f"{int(number)}" if number.is_integer() and abs(number) < 1e15 else f"{number:.6g}"
