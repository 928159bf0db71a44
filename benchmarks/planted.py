"""Generated jobs: mixed rules read off a known clustering, and growth with points and centers."""

import numpy as np

import datasets
from harness import Row, at_most
from proved import share

_SIZES = [(400, 8), (400, 25), (4_000, 10), (4_000, 200), (40_000, 15), (40_000, 300)]
_JOBS = 36


def _strips(points, k):
    """Labels of k equal clusters: strips along the first axis, each cut along the second."""
    labels, n_strips = np.empty(len(points), int), round(k**0.5)
    by_first = np.argsort(points[:, 0])
    slots = np.arange(len(points)) * k // len(points)
    strips = slots * n_strips // k
    labels[by_first[np.lexsort((points[by_first, 1], strips))]] = slots
    return labels


def _ranks(labels, keys):
    """Each point's place in its cluster by `keys`, from 0 up to 1."""
    order, sizes = np.lexsort((keys, labels)), np.bincount(labels)
    ranks = np.empty(len(labels))
    ranks[order] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks / sizes[labels]


def planted_job(seed):
    """The points, k, the other arguments, and the cost of a clustering that meets the rules."""
    rng, (n, k) = np.random.default_rng(seed), _SIZES[seed % len(_SIZES)]
    points = datasets.towns(n, int(rng.choice([2, 3, 6])), seed)
    labels, size = _strips(points, k), n // k
    load = rng.gamma(2, size=n)
    first, second = rng.integers(n, size=(2, 2 * n))
    is_same = labels[first] == labels[second]
    pairs = np.column_stack([first, second])
    rules = [
        {
            "constraints": [
                f"privacy:min={size - size // 8}",
                f"capacity:max={size + size // 8 + 1}",
            ]
        },
        {
            "constraints": ["capacity:max=1.04,load=w"],
            "column_w": load / np.bincount(labels, load)[labels],
        },
        {
            "constraints": ["fair:by=g,tolerance=0.25"],
            "column_g": _ranks(labels, points[:, 0]) < 0.45,
        },
        {
            "constraints": ["strong-privacy:by=r,min=1"],
            "column_r": _ranks(labels, -points[:, 1]) < 1.5 / size,
        },
        {
            "constraints": ["chromatic:by=t"],
            "column_t": np.round(_ranks(labels, load) * 1.5 * size + labels % 2),
        },
        {"constraints": ["outliers:max=2%"]},
        {"constraints": [], "must": pairs[is_same & (first != second)], "cannot": pairs[~is_same]},
    ]
    job = {"objective": ["center", "median", "means"][seed // len(_SIZES) % 3], "constraints": []}
    for at in rng.choice(len(rules), rng.integers(1, 4), replace=False):
        job |= rules[at] | {"constraints": job["constraints"] + rules[at]["constraints"]}

    centers = np.array([points[labels == label].mean(axis=0) for label in range(k)])
    if job["objective"] != "means":
        is_middle = _ranks(labels, np.linalg.norm(points - centers[labels], axis=1)) == 0
        centers[labels[is_middle]] = points[is_middle]
    distances = np.linalg.norm(points - centers[labels], axis=1)
    costs = {"center": distances.max(), "median": distances.sum(), "means": distances @ distances}
    return points, k, job, costs[job["objective"]]


def planted(bench):
    """Mixed rules, on generated data"""
    ratios, times = [], []
    for seed in range(0, _JOBS, 1 if bench.stride == 1 else 5):
        points, k, job, cost = planted_job(seed)
        found = bench.ours(points, k, once=True, **job)
        print(f"  seed {seed}: {found.cost / cost:.2f} in {found.seconds:.1f} s")
        ratios.append(found.cost / cost)
        times.append(found.seconds / (3 + len(points) / 2_500))
    case = f"{len(ratios)} planted jobs of 400 to 40,000 points: worst cost over the planted one"
    yield at_most(case, max(ratios), 1.01, "{:.2f}")
    yield Row("… mean", f"{np.mean(ratios):.2f}")
    yield at_most("… worst time over 3 s + 1 s for each 2,500 points", max(times), 1, "{:.2f}")

    points, people = datasets.towns(400, 2), np.random.default_rng(0).integers(100, 9_000, 400)
    job = {"constraints": ["balance:load=people,tolerance=0.05"], "column_people": people}
    found = bench.ours(points, 6, objective="means", **job)
    yield at_most("400 points, k = 6, loads within 5%", found.seconds, 1.5, "{:.1f} s")

    points, is_east = datasets.pupils(50_000)
    job = {"constraints": ["capacity:max=275", "fair:by=east,tolerance=0.3"], "objective": "median"}
    found = bench.ours(points, None, centers=points[:200] + 0.01, column_east=is_east, **job)
    yield at_most(
        "`assign`, 50,000 points to 200 centers, seats and shares", found.seconds, 10, "{:.1f} s"
    )
    yield at_most("… memory", found.megabytes, 1000, "{:.0f} MB")
    yield share("… proved share of the cost", [found], 0.99)

    for objective in ("means", "center"):
        job = {"objective": objective, "constraints": ["capacity:max=110"], "once": True}
        small, large = (
            bench.ours(datasets.towns(n, 2), n // 100, **job) for n in (10_000, 100_000)
        )
        case = f"`{objective}` under a capacity, 100,000 points and k = 1,000"
        case += f" ({large.seconds:.1f} s), against a tenth of both"
        yield at_most(case, large.seconds / small.seconds, 15, "{:.1f} times the time")
