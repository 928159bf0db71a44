"""Running jobs in their own processes, and the rows that benchmarks report."""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np


@dataclass(frozen=True)
class Row:
    case: str
    figure: str
    target: str = ""
    is_met: bool | None = None


@dataclass(frozen=True)
class Bench:
    data: Path | None
    peer_python: str
    stride: int = 1
    """Above 1, the long sections run a part of their rows, and say so."""

    def ours(self, x, k, job="kcomposer", **arguments):
        return self.run(sys.executable, job, x=x, k=k, **arguments)

    def effort(self, name):
        """The arguments for one run at an effort. A stride shortens the minute of "thorough"."""
        limit = 60 / self.stride if name == "thorough" else None
        return {"effort": name, "time_limit": limit, "once": True}

    def named(self, effort):
        return f"`{effort}`" + (f" for {60 / self.stride:.0f} s" if effort == "thorough" else "")

    def peer(self, job, **arguments):
        """None if the peer is not installed."""
        found = self.run(self.peer_python, job, **arguments)
        if hasattr(found, "missing"):
            print(f"Note: {found.missing} is not installed, so it is skipped.", file=sys.stderr)
            return None
        return found

    def run(self, python, job, **arguments):
        arrays = {name: value for name, value in arguments.items() if isinstance(value, np.ndarray)}
        others = {name: value for name, value in arguments.items() if name not in arrays}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "arrays.npz"
            np.savez(
                path, **{n: a.astype(str) if a.dtype == object else a for n, a in arrays.items()}
            )
            command = [python, Path(__file__).with_name("jobs.py"), job, path, json.dumps(others)]
            printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return SimpleNamespace(**json.loads(printed.splitlines()[-1]))


def versus(case, ours, peer, name, least):
    """The row for a target of being at least `least` times as fast as a peer."""
    target = "no slower" if least == 1 else f"{least} times as fast" if least else ""
    if peer is None:
        return Row(case, f"{ours.seconds:.3g} s; {name} is not installed", target)
    ratio = peer.seconds / ours.seconds
    figure = f"{ours.seconds:.3g} s, {ratio:.3g} times as fast as `{name}` ({peer.seconds:.3g} s)"
    return Row(case, figure, target, ratio >= least if least else None)


def at_most(case, value, limit, form):
    """The row for a figure with an upper limit; `form` words both."""
    return Row(case, form.format(value), f"at most {form.format(limit)}", bool(value <= limit))


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))
