"""Benchmarks of connected regions."""

import numpy as np

import datasets
from harness import Row, at_most

# Maps that come with libpysal, and the columns to cluster by.
_MAPS = {
    "columbus": ["HOVAL", "INC", "CRIME"],
    "mexicojoin": ["PCGDP1940", "PCGDP1970", "PCGDP2000"],
    "stl_hom": ["HR7984", "HR8488", "HR8893", "PE87", "RDAC90"],
    "sids2": ["SIDR74", "SIDR79", "NWR74", "NWR79"],
    "G_utm": ["PctRural", "PctBach", "PctEld", "PctFB", "PctPov", "PctBlack"],
}


def _over_pygeoda(bench, found, values, edges, k):
    """Our sum of squares over the best of SKATER, REDCAP and AZP; None without the peer."""
    peer = bench.peer("pygeoda", x=values, edges=edges, k=k)
    return peer and found.cost / peer.cost


def regions(bench):
    """Connected regions"""
    over_ward, over_pygeoda, seconds = [], [], []
    for seed in range(5):
        edges, values = datasets.fields(45, seed)
        found = bench.ours(values, 12, "kcomposer_regions", edges=edges)
        ward = bench.peer("ward", x=values, edges=edges, k=12)
        over_ward.append(ward and found.cost / ward.cost)
        over_pygeoda.append(_over_pygeoda(bench, found, values, edges, 12))
        seconds.append(found.seconds)
    yield Row("5 grids of 45 × 45 areas with 3 smooth fields, k = 12", f"{max(seconds):.1f} s")
    if None not in over_ward:
        case = "… mean sum of squares over that of Ward's method with connectivity"
        yield at_most(case, np.mean(over_ward), 0.9, "{:.3f}")
    if None not in over_pygeoda:
        yield at_most("… worst, over the best of `pygeoda`", max(over_pygeoda), 1, "{:.3f}")

    for name, columns in _MAPS.items():
        if (read := bench.peer("libpysal_map", name=name, columns=columns)) is None:
            break
        values, edges = datasets.standardized(np.array(read.values)), np.array(read.edges)
        ratios = []
        for k in (4, 8, 12):
            found = bench.ours(values, k, "kcomposer_regions", edges=edges)
            ratios.append(_over_pygeoda(bench, found, values, edges, k))
        if None not in ratios:
            case = f"`{name}`, {len(values)} areas, k = 4, 8 and 12: worst over `pygeoda`"
            yield at_most(case, round(max(ratios), 9), 1, "{:.3f}")

    edges, values = datasets.fields(100, 0)
    places = np.argwhere(np.ones((100, 100))).astype(float)
    found = bench.ours(
        places,
        20,
        "kcomposer_regions",
        edges=edges,
        column_people=np.ceil(100 * np.exp(values[:, 0])),
        constraints=["balance:load=people,tolerance=0.01"],
    )
    case = "10,000 areas into 20 connected districts, with populations within 1%"
    yield at_most(case, found.seconds, 30, "{:.1f} s")
