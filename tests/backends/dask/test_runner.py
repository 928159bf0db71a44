"""What the runner does alike in memory and on Dask: Ctrl-C, fall-backs, notes and plugins."""

import json
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import define, field

from composer import solve
from composer.errors import PluginWarning
from composer.plugin import (
    Clustering,
    NoSolutionError,
    Offer,
    Outcome,
    Partition,
    farthest_first,
    hookimpl,
    require_only,
    require_radius,
    using,
)
from helpers.dask_data import CAPACITY, CUTS, FRAME, PRIVACY, N, cut, solved

pytestmark = pytest.mark.usefixtures("in_process")

DATA, SITES = cut(FRAME, CUTS[1]), np.array([3, 900, 20_000])
HOW = {"features": ["x", "y"], "effort": "fast"}


@define(slots=False)
class Parts:
    bases: list = field(factory=list)
    partitioners: list = field(factory=list)

    @hookimpl
    def kcomposer_bases(self):
        return self.bases

    @hookimpl
    def kcomposer_partitioners(self):
        return self.partitioners


def base(run, factor=1, runs_in_passes=True):
    """By default it promises the best factor, so the planner picks it."""
    members = {"name": "mine", "route": "mine", "offer": lambda _: Offer(factor), "run": run}
    return using(Parts(bases=[SimpleNamespace(**members, runs_in_passes=runs_in_passes)]))


def partitioner(partition, runs_in_passes=True):
    part = SimpleNamespace(name="mine", partition=partition, runs_in_passes=runs_in_passes)
    return using(Parts(partitioners=[part]))


def nearest(piece):
    return piece.placed[0]


def all_to_first(piece):
    return np.zeros(len(piece.rows), int)


def fail(*_):
    raise RuntimeError("out of order")


def interrupt(problem, context):
    context.keep(problem, context.partition(problem, SITES).clustering)
    signal.default_int_handler(signal.SIGINT, None)


def test_ctrl_c_keeps_the_best_answer_so_far(tmp_path, monkeypatch):
    from contextlib import nullcontext

    from composer.backends.dask import clients
    from helpers.dask_data import pd
    from helpers.terminal import run

    monkeypatch.setattr(clients, "connected", lambda _: nullcontext())
    monkeypatch.chdir(tmp_path)
    DATA.to_parquet("in", write_index=False)
    line = f"solve in -k 3 --features x,y -c {PRIVACY} --scheduler local -o out --json"
    with base(lambda *_: signal.default_int_handler(signal.SIGINT, None)):
        assert run(line, 130).stdout == "" and not (tmp_path / "out").exists()
    with base(interrupt):
        found = json.loads(run(line, 130).stdout)
    assert (found["interrupted"], found["factor"], found["route"]) == (True, None, "mine")
    rows = pd.read_parquet("out")
    assert len(rows) == N and rows.cluster.value_counts().min() >= 3000
    assert rows.distance.max() == pytest.approx(found["cost"])


@pytest.mark.parametrize(
    "run, reason",
    [
        (fail, "out of order"),
        (lambda *_: None, "must return an Outcome"),
        (lambda p, _: Outcome(Clustering(SITES, np.zeros(N, int)), 1), "must come from"),
        (lambda p, _: Outcome(p.labelled(SITES, all_to_first), 1), "invalid solution. capacity"),
        (lambda p, _: Outcome(p.labelled(SITES, lambda q: q.rows), 1), "a label from -1 to 2"),
        (lambda p, c: Outcome(c.partition(p, np.arange(5)).clustering, 1, 1e9), "above its own"),
    ],
)
def test_the_next_route_runs_when_a_plugin_fails(run, reason):
    expected = solve(FRAME, 5, constraints=[CAPACITY], **HOW)
    with pytest.warns(PluginWarning, match=f"Parts.*{reason}"), base(run):
        found = solved(DATA, FRAME, constraints=[CAPACITY])
    assert (found.route, found.factor, found.cost) == ("search", None, expected.cost)


def test_an_outage_is_not_blamed_on_the_route():
    def run(*_):
        raise ConnectionError("the scheduler is gone")

    with base(run), pytest.raises(ConnectionError):
        solve(DATA, 3, **HOW)


@pytest.mark.parametrize("data", [FRAME, DATA], ids=["memory", "dask"])
def test_the_answer_says_why_the_first_choice_did_not_run(data):
    def run(*_):
        raise NoSolutionError("It had no luck.")

    with base(run):
        found = solve(data, 3, **HOW)
    assert found.route == "search"
    assert "first choice, mine, gave no answer. It had no luck." in " ".join(found.notes)


def test_the_answer_says_why_the_gap_stayed_open():
    def run(problem, context):
        context.keep(problem, context.partition(problem, SITES).clustering)
        context.deadline = 0
        context.check_time()

    with base(run):
        found = solved(DATA, FRAME, 3, constraints=[PRIVACY], time_limit=1000)
    assert "The gap is not closed: the time limit ended the run." in found.notes


def test_a_base_that_runs_in_passes_gives_the_same_in_both_places():
    def run(problem, context):
        picks = farthest_first(problem.space, problem.max_clusters, 0).points
        return Outcome(problem.labelled(picks, nearest), 2)

    with base(run, 2):
        found, expected = solved(DATA, FRAME, route="mine"), solve(FRAME, 5, route="mine", **HOW)
    assert (found.cost, found.factor) == (expected.cost, 2)
    assert (found.labels.compute() == expected.labels).all()


def test_a_base_that_does_not_say_so_stays_off_dask():
    with base(fail, runs_in_passes=False):
        assert solved(DATA, FRAME).route == "base"


@pytest.mark.parametrize("runs_in_passes", [True, False])
def test_a_partition_algorithm_gets_all_the_rows_only_if_it_runs_in_passes(runs_in_passes):
    sizes = set()

    def partition(problem, centers, context, may_close, below):
        require_radius(problem)
        require_only(problem)
        sizes.add(problem.n_points)
        cost = problem.cost(clustering := problem.labelled(centers, nearest))
        return Partition(clustering, cost, True) if cost < below else Partition(None, np.inf, True)

    with partitioner(partition, runs_in_passes):
        solved(DATA, FRAME, route="search")
    assert (N in sizes) == runs_in_passes and min(sizes) < N


def test_a_partition_algorithm_that_breaks_a_rule_is_dropped():
    def partition(problem, centers, *_):
        return Partition(problem.labelled(centers, all_to_first), 0.0, True)

    with pytest.warns(PluginWarning, match="what a cluster holds"), partitioner(partition):
        assert solved(DATA, FRAME, constraints=[PRIVACY]).factor == 2
