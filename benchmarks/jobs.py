"""One timed job in a process of its own: `jobs.py NAME ARRAYS.npz ARGUMENTS_AS_JSON`.

It prints one line of JSON. Each job imports only its own package, so the peers can run in another
environment. Imports and a warm-up on a few rows are not timed, for kcomposer or for a peer.
"""

import json
import resource
import sys
import time
from functools import partial

import numpy as np

_QUICK_SECONDS, _REPEATS = 2.0, 3


def timed(call, repeats=_REPEATS):
    """The result and its seconds; the best of a few runs, if one is quick."""
    seconds = []
    while not seconds or (len(seconds) < repeats and min(seconds) < _QUICK_SECONDS):
        result = None  # So that two results never count towards the peak memory.
        started = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)


def _load_kernels(objective):
    from composer import solve

    points = np.random.default_rng(0).normal(size=(48, 2))
    solve(points, 4, objective=objective, constraints=["privacy:min=11", "capacity:max=13"])


def _named(arguments, prefix):
    names = [name for name in arguments if name.startswith(prefix)]
    return {name.removeprefix(prefix): arguments.pop(name) for name in names}


def kcomposer(x, k, centers=None, must=None, cannot=None, floors=False, once=False, **arguments):
    """With `floors`, also the sum of the distances rounded down, as TSPLIB's records have it."""
    from composer import assign, solve
    from composer_plugins import CannotLink, MustLink

    arguments["columns"] = _named(arguments, "column_")
    arguments["site_columns"] = _named(arguments, "site_column_") or None
    if must is not None:
        links = [MustLink(pairs=must), CannotLink(pairs=cannot)]
        arguments["constraints"] = [*arguments.get("constraints", ()), *links]
    objective = arguments.get("objective", "center")
    _load_kernels("median" if objective == "facility" else objective)
    call = partial(solve, x, k) if centers is None else partial(assign, x, centers)
    found, seconds = timed(partial(call, **arguments), 1 if once else _REPEATS)
    facts = {
        name: getattr(found, name) for name in ("cost", "lower_bound", "factor", "route", "optimal")
    }
    if floors:
        facts["floored_cost"] = np.floor(
            np.linalg.norm(x - found.centers[found.labels], axis=1)
        ).sum()
    return {"seconds": seconds, **facts}


def kcomposer_regions(x, k, edges, constraints=(), **arguments):
    from composer import solve
    from composer_plugins import Contiguous

    solve(np.arange(40.0), 4, objective="means", constraints=["contiguous"])
    constraints = [Contiguous(edges=edges), *constraints]
    return kcomposer(x, k, objective="means", constraints=constraints, **arguments)


def kcomposer_iterations(x, k, **arguments):
    """Also the mean time of an assignment of all the points with its move of the centers."""
    from composer import solve
    from composer.assignment.sums.assigner import Assigner
    from composer.search.sums import descent

    _load_kernels("means")
    assignments, moves = [], []

    def recording(function, durations, n_points):
        def record(first, *rest):
            started = time.perf_counter()
            result = function(first, *rest)
            if n_points(first) == len(x):
                durations.append(time.perf_counter() - started)
            return result

        return record

    Assigner._by_prices = recording(Assigner._by_prices, assignments, lambda a: a.problem.n_points)
    descent.centroids = recording(descent.centroids, moves, lambda problem: problem.n_points)
    found, seconds = timed(lambda: solve(x, k, **arguments))
    return {
        "seconds": seconds,
        "cost": found.cost,
        "iteration": np.mean(assignments) + np.mean(moves),
    }


def kcomposer_wide(x, k, indices=None, indptr=None, topics=None, **arguments):
    """With `indices` and `indptr`, `x` has the entries of a sparse matrix."""
    from scipy import sparse

    from composer import solve

    x = x if indices is None else sparse.csr_array((x, indices, indptr))
    solve(x[:2500], 5, **arguments | {"constraints": ["capacity:max=550"]})
    before = _status_megabytes("VmRSS") or peak_megabytes()
    found, seconds = timed(lambda: solve(x, k, **arguments))
    facts = {"seconds": seconds, "cost": found.cost, "added": peak_megabytes() - before}
    if topics is not None:
        facts["crossed"] = (
            sparse.coo_array((0 * topics + 1, (topics, found.labels))).toarray().tolist()
        )
    return facts


def kcomposer_anonymize(x, min_size):
    from composer import anonymize

    anonymize(x[:600], min_size)
    found, seconds = timed(lambda: anonymize(x, min_size))
    return {"seconds": seconds, "cost": found.loss_percent}


def fpsample(x, k):
    from fpsample import fps_sampling

    fps_sampling(x[:1000], k)
    return {"seconds": timed(lambda: fps_sampling(x, k, start_idx=0))[1]}


def ff_k_center(x, column_group, k, min_size, counts):
    from ff_k_center import FFKCenter

    model = FFKCenter(k, min_size, [(count, count) for count in counts])
    _, seconds = timed(lambda: model.fit(x, column_group, verbose=0))
    return {"seconds": seconds, "cost": model.radius}


def k_means_constrained(x, k, min_size, max_size, n_init, n_jobs):
    from k_means_constrained import KMeansConstrained

    model = KMeansConstrained(k, min_size, max_size, n_init=n_init, n_jobs=n_jobs, random_state=0)
    _, seconds = timed(lambda: model.fit(x))
    return {"seconds": seconds, "cost": model.inertia_}


def sklearn(x, k):
    from sklearn.cluster import KMeans

    model = KMeans(k, init=x[:k], n_init=1, max_iter=40, tol=0)
    _, seconds = timed(lambda: model.fit(x))
    return {"seconds": seconds, "iteration": seconds / model.n_iter_}


def bkmeans(x, k):
    from bkmeans import BKMeans

    model = BKMeans(n_clusters=k, random_state=0)
    _, seconds = timed(lambda: model.fit(x))
    return {"seconds": seconds, "cost": model.inertia_}


def sklearn_start(x, k):
    from sklearn.cluster import KMeans

    model, seconds = timed(lambda: KMeans(k, n_init=1, random_state=0).fit(x))
    return {"seconds": seconds, "cost": float(model.inertia_)}


def kmedoids(x, k):
    from kmedoids import fasterpam

    cost, seconds = timed(
        lambda: min(fasterpam(x, k, random_state=seed).loss for seed in range(10))
    )
    return {"seconds": seconds, "cost": cost}


def spopt(x, k):
    from pulp import PULP_CBC_CMD
    from spopt.locate import PCenter

    model, seconds = timed(lambda: PCenter.from_cost_matrix(x, k).solve(PULP_CBC_CMD(msg=False)))
    return {"seconds": seconds, "cost": model.problem.objective.value()}


def _sum_of_squares(x, labels):
    return float(sum(x[labels == c].var(axis=0).sum() * (labels == c).sum() for c in set(labels)))


def ward(x, edges, k):
    from scipy import sparse
    from sklearn.cluster import AgglomerativeClustering

    graph = sparse.csr_matrix((np.ones(len(edges)), edges.T), (len(x), len(x)))
    labels, seconds = timed(lambda: AgglomerativeClustering(k, connectivity=graph).fit_predict(x))
    return {"seconds": seconds, "cost": _sum_of_squares(x, labels)}


def pygeoda(x, edges, k):
    """The best of SKATER, REDCAP and AZP."""
    import tempfile

    import pygeoda as geoda

    both = np.vstack([edges, edges[:, ::-1]])
    with tempfile.NamedTemporaryFile("w", suffix=".gal") as file:
        print(0, len(x), "map", "id", file=file)
        for row in range(len(x)):
            near = np.unique(both[both[:, 0] == row, 1])
            print(row, len(near), file=file)
            print(*near, file=file)
        file.flush()
        weights = geoda.read_gal(file.name, [*map(str, range(len(x)))])
    # On several threads it now and then corrupts its memory. Only its costs are compared.
    columns, options = x.T.tolist(), {"scale_method": "raw", "cpu_threads": 1}
    found = [
        geoda.skater(k, weights, columns, **options),
        geoda.redcap(k, weights, columns, "fullorder-wardlinkage", **options),
        geoda.azp_greedy(k, weights, columns, **options),
    ]
    return {"cost": min(_sum_of_squares(x, np.array(each["Clusters"])) for each in found)}


def libpysal_map(name, columns):
    """Some columns of an example map, and the pairs of its areas that share a border."""
    import geopandas
    import libpysal

    frame = geopandas.read_file(libpysal.examples.get_path(f"{name}.shp"))
    graph = libpysal.weights.Rook.from_dataframe(frame, use_index=False).sparse
    edges = np.column_stack(graph.nonzero()).tolist()
    return {"values": frame[columns].astype(float).to_numpy().tolist(), "edges": edges}


def peak_megabytes():
    # On Linux, getrusage also counts what the parent held when it started this process.
    return (
        _status_megabytes("VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    )


def _status_megabytes(name):
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith(name)) / 1024
    except OSError:
        return None


if __name__ == "__main__":
    name, path, arguments = sys.argv[1:]
    try:
        with np.load(path) as arrays:
            outcome = globals()[name](**arrays, **json.loads(arguments))
    except ModuleNotFoundError as error:
        outcome = {"missing": error.name}
    print(json.dumps(outcome | {"megabytes": peak_megabytes()}))
