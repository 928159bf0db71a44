"""The public data sets, read from a folder, and the generated ones."""

import csv
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

ADULT_FEATURES = ["age", "final-weight", "education-num", "capital-gain", "hours-per-week"]


def standardized(points):
    return (points - points.mean(axis=0)) / points.std(axis=0)


def reference(folder: Path, name):
    with (folder / "reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def _table(path, separator=","):
    table = pl.read_csv(path, separator=separator, infer_schema=False)
    return table.filter(pl.first().is_not_null()).select(pl.all().str.strip_chars())


def adult(folder):
    """The standardized features, and the columns sex and race."""
    table = _table(folder / "data" / "adult.csv")
    points = standardized(table.select(ADULT_FEATURES).cast(float).to_numpy(order="c"))
    return points, {name: table[name].to_numpy() for name in ("sex", "race")}


def bank(folder):
    table = _table(folder / "data" / "bank.csv", ";")
    return standardized(table.select("age", "balance", "duration").cast(float).to_numpy(order="c"))


def casc(folder, name):
    table = _table(folder / "data" / "casc" / f"{name}.csv")
    table = table.drop("UTILNAME", "STATE", "YEAR", "MONTH", strict=False)
    return standardized(table.cast(float).to_numpy(order="c"))


def summary(folder, name):
    with np.load(folder / "data" / f"{name}.npz") as arrays:
        return arrays["x"], arrays["y"]


def pmed(folder, name):
    """The matrix of shortest paths, and k."""
    (n, _, k), *edges = np.loadtxt(folder / "data" / "pmed" / f"{name}.txt", dtype=int)
    lengths = {(min(u, v) - 1, max(u, v) - 1): length for u, v, length in edges}
    graph = sparse.csr_array((list(lengths.values()), tuple(np.array(list(lengths)).T)), (n, n))
    return shortest_path(graph, directed=False), int(k)


def pmedcap(folder, number):
    """The distances, k, the capacity, the demands and the optimum."""
    values = (folder / "data" / "pmedcap" / f"pmedcap{number:02}.txt").read_text().split()
    _, optimum, n, k, capacity = map(int, values[:5])
    rows = np.array(values[5:], float).reshape(n, 4)
    distances = np.floor(np.linalg.norm(rows[:, None, 1:3] - rows[None, :, 1:3], axis=2))
    return distances, k, capacity, rows[:, 3], optimum


def cap41(folder):
    """The costs of clients × sites, and the opening costs."""
    values = np.array((folder / "data" / "cap41.txt").read_text().split(), float)
    n_sites, n_clients = values[:2].astype(int)
    sites, clients = values[2 : 2 + 2 * n_sites], values[2 + 2 * n_sites :]
    return clients.reshape(n_clients, n_sites + 1)[:, 1:], sites[1::2]


def san_francisco(folder):
    """The road distances of tracts × stores, and each tract's demand."""
    table = _table(folder / "data" / "sf" / "road_distances.csv")
    wide = table.pivot("name", index=["DestinationName", "demand"], values="distance")
    return wide[:, 2:].cast(float).to_numpy(order="c"), wide["demand"].cast(float).to_numpy()


def pupils(n):
    """Homes around 20 towns, and a group that is more common on one side."""
    rng = np.random.default_rng(0)
    homes = rng.normal(rng.choice(30 * rng.random((20, 2)), n), 2.5)
    return homes, rng.normal(homes[:, 0], 15) > 22


def skewed(n=2_000_000):
    rng = np.random.default_rng(0)
    return rng.lognormal(0, 0.6, (n, 2)), rng.integers(0, 32, n)


def normal(n, dimensions):
    return np.random.default_rng(0).normal(size=(n, dimensions))


def tsplib(folder, name):
    text = (folder / "data" / "tsplib" / f"{name}.tsp").read_text().split("NODE_COORD_SECTION")[-1]
    rows = (line.split() for line in text.splitlines())
    return np.array([row[1:] for row in rows if len(row) == 3 and row[0].isdigit()], float)


def cpmedian(folder, name):
    """The points, the capacity and the demands."""
    rows = np.loadtxt(folder / "data" / "cpmedian" / f"{name}.txt", skiprows=1)
    return rows[:, :2].copy(), rows[0, 2], rows[:, 3].copy()


def sscflp(folder, name):
    """The costs of clients × sites, the capacities, the opening costs and the demands."""
    values = np.array((folder / "data" / "sscflp" / f"{name}.txt").read_text().split(), float)
    n_sites, n_clients = values[:2].astype(int)
    capacities, opening, demands, costs = np.split(
        values[2:], np.cumsum([n_sites, n_sites, n_clients])
    )
    return costs.reshape(n_clients, n_sites), capacities, opening, demands


def pairwise(folder, name):
    """The points, the must-link pairs and the cannot-link pairs."""
    with np.load(folder / "data" / "pairwise" / f"{name}.npz") as arrays:
        return arrays["x"], arrays["must"], arrays["cannot"]


def balanced(folder, name):
    lines = (folder / "data" / "balanced" / f"{name}.csv").read_text().split()[1:]
    return np.array([line.rstrip(",").split(",") for line in lines], float)


def towns(n, dimensions, seed=0):
    """Points around 30 places of uneven size and width."""
    rng = np.random.default_rng(seed)
    town = rng.choice(30, n, p=(odds := rng.exponential(size=30)) / odds.sum())
    places, widths = 100 * rng.random((30, dimensions)), rng.uniform(2, 10, (30, 1))
    return places[town] + widths[town] * rng.normal(size=(n, dimensions))


def embeddings(n, dimensions, seed=0):
    """Overlapping themes in 32 directions of falling strength, under noise in all, as float32."""
    rng = np.random.default_rng(seed)
    themes = rng.standard_normal((60, 32), np.float32)
    meanings = themes[rng.integers(60, size=n)] + rng.standard_normal((n, 32), np.float32)
    directions = np.linalg.qr(rng.standard_normal((dimensions, 32)))[0] * np.geomspace(20, 5, 32)
    return meanings @ np.float32(directions.T) + rng.standard_normal((n, dimensions), np.float32)


def word_counts(n, n_words, n_topics, seed=0):
    """Texts of 60 to 140 words, and their topics. Each word is the topic's, or else by Zipf's law."""
    rng = np.random.default_rng(seed)
    topics = rng.permutation(n) % n_topics
    vocabularies = rng.integers(n_words, size=(n_topics, 400))
    texts = np.repeat(np.arange(n), rng.integers(60, 141, n))
    # The 100 most frequent words are left out, as stop words are.
    common = (100 * (n_words / 100 + 1) ** rng.random(len(texts))).astype(np.int64) - 100
    own = vocabularies[topics[texts], rng.integers(400, size=len(texts))]
    words = np.where(rng.random(len(texts)) < 0.45, own, common)
    entries = np.ones(len(texts), np.float32), (np.int32(texts), np.int32(words))
    return sparse.csr_array(entries, (n, n_words)), topics


def fields(side, seed):
    """A square grid's pairs of neighbours, and three smooth random fields on it, with noise."""
    rng = np.random.default_rng(seed)
    line = sparse.diags_array([np.ones(side - 1)], offsets=[1])
    edges = np.column_stack(sparse.kronsum(line, line).nonzero())
    # White noise without its short waves has hills about ten areas wide.
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    spectrum = np.fft.fft2(rng.normal(size=(3, side, side))) * np.exp(-((waves / 0.075) ** 2))
    smooth = standardized(np.fft.ifft2(spectrum).real.reshape(3, -1).T)
    return edges, smooth + rng.normal(0, 0.4, smooth.shape)
