"""Input, output and failures on Dask. Most cases run in this process; the rest share two workers."""

import contextlib
import os
import sys
import time

import numpy as np
import pytest
from attrs import frozen

import composer
from composer import InfeasibleError, InputError, solve
from composer.plugin import Constraint, SizeRule
from helpers.dask_data import (
    CAPACITY,
    CUTS,
    FAIR,
    FRAME,
    PRIVACY,
    REPRESENTATIVE,
    STRONG,
    N,
    cut,
    solved,
)
from helpers.terminal import run, run_json

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")
pd, pa, pq = map(pytest.importorskip, ("pandas", "pyarrow", "pyarrow.parquet"))

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(scope="module")
def cluster():
    from composer.backends.dask.clients import local_cluster

    with local_cluster(2, "1GB") as started:
        yield started


@pytest.fixture
def client(cluster, in_process):
    with distributed.Client(cluster) as connected:
        yield connected


def test_arrays_with_columns():
    points = FRAME[["x", "y"]].to_numpy()
    data = da.from_array(points, chunks=((0, 5, N - 5), 1))
    arguments = {"constraints": [FAIR], "effort": "fast"}
    expected = solve(points, 4, columns={"g": FRAME.g}, **arguments)
    for groups in (FRAME.g, da.from_array(FRAME.g.to_numpy(str), chunks=5000)):
        found = solve(data, 4, columns={"g": groups}, **arguments)
        assert found.cost == expected.cost
    frame = found.to_frame().compute()
    assert list(frame) == ["x0", "x1", "g", "cluster", "distance", "center"]
    assert (frame.index == np.arange(N)).all() and frame.distance.max() == found.cost


def test_the_frame_and_the_summary(tmp_path):
    frame = FRAME.assign(cluster="mine", padding="words " * 20)
    cut(frame, CUTS[2]).to_parquet(tmp_path)
    found = solved(dd.read_parquet(tmp_path), frame, constraints=["outliers:max=20", FAIR])
    result = found.to_frame().compute()
    assert (result.x == frame.x).all() and (result.cluster == "mine").all()
    assert (result.cluster_2 == found.labels.compute()).all()
    assert (result.center_2.isna() == (result.cluster_2 < 0)).all()
    assert found.summary().startswith("24,000 points in") and "g = " in found.summary()


@frozen
class ReadsLabels(Constraint):
    name = "reads-labels"

    def rules(self, data):
        yield SizeRule(low=2)

    def check(self, clusters):
        return ["too small"] * int(np.bincount(clusters.labels).min() < 2)


@frozen
class SaysLessThanItChecks(Constraint):
    name = "says-less"

    def rules(self, data):
        yield SizeRule(low=2)

    def check(self, clusters):
        return [f"it saw {clusters.sizes.sum():.0f} points"]


def test_checks_see_the_counts_of_all_partitions():
    with pytest.raises(composer.NoSolutionError, match=f"it saw {N} points"):
        solve(cut(FRAME, CUTS[1]), 3, constraints=[SaysLessThanItChecks()], effort="fast")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"constraints": ["chromatic:by=g"]}, "chromatic.*cannot run on Dask"),
        ({"constraints": ["fault-tolerant:copies=2"]}, "several clusters"),
        ({"constraints": ["weak-lower-bound:min=2"]}, "several clusters"),
        ({"constraints": ["capacity:max=9,load=x"]}, "a number for each row"),
        ({"constraints": ["privacy:column=x"]}, "a number for each row"),
        ({"constraints": [ReadsLabels()]}, "the label of each row"),
        ({"constraints": ["fair:by=sex"]}, "Unknown column 'sex'"),
        ({"constraints": ["fair:by=g,min.a=0.1"], "objective": "means"}, "only bounds on size"),
        ({"objective": "median"}, "median cannot run"),
        ({"objective": "means", "weights": "x"}, "weights cannot run"),
        ({"sites": [[0, 0]]}, "sites cannot run"),
        ({"features": ["z"]}, "Unknown column 'z'"),
        ({"effort": "exact"}, "exact"),
        ({"route": "list"}, "'list' does not run on Dask"),
        ({"route": "search", "objective": "means"}, "does not run on Dask for means"),
        ({"k": None}, "give a k"),
    ],
)
def test_refusals_come_before_any_work(arguments, message):
    untouchable = dd.from_delayed([dask.delayed(pytest.fail)("A row was read.")], FRAME.iloc[:0])
    with pytest.raises(InputError, match=message):
        solve(untouchable, **{"k": 3, **arguments})


def test_bad_data():
    with pytest.raises(InputError, match=r"partition 1: The column 'x' has a missing .* row 2"):
        solve(cut(FRAME.assign(x=FRAME.x.mask(FRAME.index == 12)), [0, 10, N]), 3)
    with pytest.raises(InputError, match="no rows"):
        solve(cut(FRAME, [0, 0]), 3)
    with pytest.raises(InfeasibleError, match=f"{N} points"):
        solve(cut(FRAME, CUTS[1]), 3, constraints=[CAPACITY])
    with pytest.raises(InputError, match="only solve takes"):
        composer.plan(cut(FRAME, CUTS[0]), 3)


def test_a_swamping_feature_is_pointed_out():
    with pytest.warns(UserWarning, match="'y' swamps"):
        solve(cut(FRAME.assign(y=100 * FRAME.y), CUTS[1]), 2, effort="fast")


def test_a_missing_extra_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert '".[dask]"' in run(f"solve {tmp_path} -k 2 --scheduler local", 2).stderr


@pytest.mark.parametrize(
    "constraints",
    [
        [],
        [FAIR, PRIVACY, STRONG],
        [REPRESENTATIVE, PRIVACY],
        [CAPACITY, REPRESENTATIVE, "outliers:max=1%"],
    ],
)
def test_two_workers_give_the_radius_in_memory(client, constraints):
    expected = solve(FRAME, 5, features=["x", "y"], constraints=constraints, effort="fast")
    with distributed.get_task_stream(client) as stream:
        assert solved(cut(FRAME, CUTS[1]), FRAME, constraints=constraints).cost == expected.cost
    assert any("kcomposer_farthest" in str(task["key"]) for task in stream.data)


def test_every_port_is_on_loopback(client):
    import psutil

    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def write_files(folder):
    """Eleven files, so that their order is not that of the alphabet; one is empty."""
    table = pa.Table.from_pandas(FRAME, preserve_index=False).replace_schema_metadata()
    big = pa.array(2**62 + np.arange(N), mask=np.arange(N) % 5 == 0)
    table = table.append_column("id", big).append_column("tags", pa.array([["=1", None]] * N))
    folder.mkdir()
    for at in range(11):
        pq.write_table(table.slice(2400 * at, 2400), folder / f"part.{at}.parquet", 1000)
    return table


def test_the_command_line_writes_parquet(cluster, tmp_path):
    table, out = write_files(tmp_path / "in"), tmp_path / "out"
    line = f"solve {tmp_path / 'in'} -k 5 --effort fast --features x,y -o {out} -c {PRIVACY}"
    run(f"{line} --scheduler {cluster.scheduler_address} --seed 1")
    found = run_json(f"{line} --scheduler {cluster.scheduler_address}")
    expected = solve(FRAME, 5, features=["x", "y"], constraints=[PRIVACY], effort="fast")
    written = pq.read_table(out)
    assert written.select(table.column_names).equals(table)
    assert np.bincount(written["cluster"]).tolist() == found["sizes"]
    assert np.max(written["distance"].to_numpy()) == found["cost"] == expected.cost
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


def test_a_failed_write_leaves_the_earlier_output(tmp_path, monkeypatch):
    from composer.backends.dask import clients, parquet

    write_files(tmp_path / "in")
    monkeypatch.setattr(clients, "connected", contextlib.nullcontext)
    line = f"solve {tmp_path / 'in'} -k 2 --effort fast -o {tmp_path / 'out'} --scheduler local"
    run(line)
    before = pq.read_table(tmp_path / "out")

    def fill_the_disk(*_):
        raise OSError("No space left")

    monkeypatch.setattr(parquet.pq, "write_table", fill_the_disk)
    assert "No space left" in run(f"{line} --seed 1", 2).stderr
    assert pq.read_table(tmp_path / "out").equals(before)
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


def test_the_command_line_refuses_before_it_connects(tmp_path, monkeypatch):
    from composer.backends.dask import clients

    monkeypatch.setattr(clients, "connected", pytest.fail)
    write_files(tmp_path / "in")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes.txt").write_text("keep")
    line = f"solve {tmp_path / 'in'} -k 2"
    assert "--scheduler local" in run(line, 2).stderr
    for flags, message in [
        (f"-o {tmp_path / 'mine'}", "earlier output"),
        (f"-o {tmp_path / 'in' / 'out'}", "in one another"),
        ("--missing drop", "cannot be used"),
        ("-c chromatic:by=g", "cannot run on Dask"),
    ]:
        assert message in run(f"{line} --scheduler local {flags}", 2).stderr
    assert "only Parquet" in run(f"solve {tmp_path / 'mine'} -k 2 --scheduler local", 2).stderr


def test_a_worker_may_die_in_mid_run(client, monkeypatch):
    from composer.backends.dask.chunks import Chunks

    each, calls, before = Chunks.map, [], client.run(os.getpid)

    def end_a_worker_during_the_fourth_pass(chunks, job, *beside, **name):
        calls.append(job)
        if len(calls) != 4:
            return each(chunks, job, *beside, **name)
        holder = next(worker for worker, keys in client.has_what().items() if keys)
        victim = before[holder]

        def fatal(*given):
            if os.getpid() == victim:
                os._exit(1)
            time.sleep(0.05)
            return job(*given)

        return each(chunks, fatal, *beside, **name)

    monkeypatch.setattr(Chunks, "map", end_a_worker_during_the_fourth_pass)
    found = solved(cut(FRAME, CUTS[2]), FRAME, constraints=[PRIVACY])
    expected = solve(FRAME, 5, features=["x", "y"], constraints=[PRIVACY], effort="fast")
    assert found.cost == expected.cost
    assert len(set(before) - set(client.scheduler_info()["workers"])) == 1
