"""`Program` on numbers that HiGHS would drop or refuse, on its failures, and under Ctrl-C."""

import itertools
import subprocess
import sys

import highspy
import numpy as np
import pytest

from composer.plugin import Context, Program


def knapsacks(costs, loads, low, high):
    program = Program()
    taken = program.variables(len(costs), cost=costs, integer=True)
    program.put_matrix(program.rows(len(loads), low=low, high=high), taken, loads)
    return program


def check_knapsacks(seed):
    rng, n = np.random.default_rng(seed), 8
    costs = 10.0 ** rng.uniform(-6, 9, n) * (rng.random(n) < 0.9)
    loads = rng.integers(0, 9, (2, n)) + (rng.random((2, n)) < 0.4) * 10.0 ** rng.integers(4, 13)
    if seed % 2:
        loads = np.round(10.0 ** rng.uniform(0, 12, (2, n)))
    low = loads @ rng.integers(0, 2, n) + rng.integers(-2, 2, 2)
    high = low + rng.choice([1, 5, np.inf], 2)
    subsets = np.array(list(itertools.product((0, 1), repeat=n)))
    held = subsets @ loads.T
    optimum = (subsets @ costs)[((low <= held) & (held <= high)).all(axis=1)].min(initial=np.inf)
    program = knapsacks(costs, loads, low, high)
    solved = program.solve(Context(None, []))
    assert solved.bound <= optimum * (1 + 1e-9)
    assert program.solve(Context(None, []), relax=True).bound <= optimum * (1 + 1e-9)
    if solved.proved:
        assert solved.objective == pytest.approx(optimum, rel=2e-9, abs=0)
    return solved.proved


def test_integer_programs_agree_with_enumeration():
    assert sum(map(check_knapsacks, range(50))) >= 45


@pytest.mark.parametrize(
    ("method", "status"),
    [
        ("passModel", "kWarning"),
        ("passModel", "kError"),
        ("run", "kError"),
        ("setOptionValue", "kError"),
    ],
)
def test_a_bad_status_proves_nothing(monkeypatch, method, status):
    honest = getattr(highspy.Highs, method)

    def complaining(self, *arguments):
        honest(self, *arguments)
        return getattr(highspy.HighsStatus, status)

    impossible = knapsacks(np.ones(2), np.ones((1, 2)), 3, 4)
    assert impossible.solve(Context(None, [])).proved
    monkeypatch.setattr(highspy.Highs, method, complaining)
    solved = impossible.solve(Context(None, []))
    assert not solved.proved and solved.bound == -np.inf


# Equations with large random coefficients keep branch and bound busy for hours.
INTERRUPTED = """
import signal, threading, time
import numpy as np
from composer.plugin import Context, Program

def press():
    while not any(thread.name == "highs" for thread in threading.enumerate()):
        time.sleep(0.01)
    time.sleep(0.3)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
loads, program = np.random.default_rng(0).integers(100, size=(7, 60)), Program()
halves = loads.sum(axis=1) // 2
taken = program.variables(60, integer=True)
program.put_matrix(program.rows(7, low=halves, high=halves), taken, loads)
threading.Thread(target=press, daemon=True).start()
try:
    program.solve(Context(None, []))
except KeyboardInterrupt:
    raise SystemExit(130)
"""


def test_ctrl_c_inside_highs_ends_the_process_cleanly():
    ran = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, timeout=120)
    assert (ran.returncode, ran.stderr) == (130, b"")
