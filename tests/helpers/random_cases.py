"""Random sets of constraints on small inputs, with a third party's among them."""

import numpy as np
from attrs import frozen

from composer.plugin import BarredRule, Constraint, hookimpl, key, keys, using
from helpers.brute import Case, scattered
from helpers.example_plugin import example

OBJECTIVES = ["center", "median", "means", "facility"]


@frozen
class Zone(Constraint):
    """The rows that a column marks are not served from the first sites."""

    name = "zone"
    by: str = key(keys.column, "1 for the rows that are barred")
    sites: int = key(keys.whole(), "how many sites bar them")

    def check(self, clusters):
        barred = clusters.totals(clusters.data.points.numbers(self.by))
        for at in np.flatnonzero((barred > 0) & (clusters.center_indices < self.sites)):
            yield f"cluster {clusters.names[at]} holds a barred row"

    def rules(self, data):
        rows = np.flatnonzero(data.points.numbers(self.by))
        yield BarredRule([(row, site) for row in rows for site in range(self.sites)])


class Zones:
    @hookimpl
    def kcomposer_constraints(self):
        return [Zone]


class PluginCase(Case):
    """A case that also knows `zone`, and `link` with one pair for each key."""

    def __init__(self, *given, **arguments):
        super().__init__(*given, **arguments)
        for zone in self.keys("zone"):
            self.table, self.is_free = self.table.copy(), False
            self.table[self.columns[zone["by"]] == 1, : int(zone["sites"])] = np.inf

    def is_valid_cluster(self, held, site, label):
        for link in self.keys("link"):
            must, cannot = (held[_pair(link.get(kind))] for kind in ("must", "cannot"))
            if cannot.sum() > 1 + 1e-7 or (len(must) and abs(must[0] - must[1]) > 1e-7):
                return False
        return super().is_valid_cluster(held, site, label)

    def strict(self):
        strict = super().strict()
        if strict is self:
            return self
        return PluginCase(self.points, self.k, strict.constraints, **self.arguments)

    def solve(self, **how):
        with using(example), using(Zones()):
            return super().solve(**how)


def _pair(text):
    return [int(row) for row in text.split("-")] if text else []


def random_case(seed, objective, least_constraints=1, with_plugins=True):
    rng = np.random.default_rng(seed)
    k, n = int(rng.integers(2, 4)), 6

    def listed(low, high):
        return "/".join(map(str, rng.integers(low, high, k)))

    families = [
        ["privacy:min=2", "privacy:min=3", "privacy:column=least", f"privacy:min={listed(1, 3)}"],
        ["privacy:min=4,load=demand", "privacy:min=4,relax=0.5"],
        [
            "capacity:max=3",
            "capacity:max=4",
            "capacity:column=seats",
            f"capacity:max={listed(2, 6)}",
        ],
        ["capacity:max=7,load=demand"],
        ["outliers:max=1", "outliers:max=34%"],
        ["strong-privacy:by=sex,min=1", "strong-privacy:by=race,min.a=1"],
        ["fair:by=sex", "fair:by=sex+race,tolerance=0.5", "fair:by=sex,essential=true"],
        ["fair:by=sex,min.f=0.3", "diversity:by=team,l=2"],
        ["chromatic:by=team"],
        ["fault-tolerant:copies=2", "fault-tolerant:column=copies"],
        ["representative:by=kind,min=1", "representative:by=kind,max=1", "representative:min=2"],
        ["weak-lower-bound:min=3", "weak-lower-bound:min=4,uses=2"],
    ]
    if with_plugins:
        families += [["link:must=0-1,cannot=1-2", "link:must=0-5", "link:cannot=3-4"]] * 2
        families += [["zone:by=barred,sites=2", "zone:by=barred,sites=3"]]
    chosen = rng.choice(len(families), rng.integers(least_constraints, 5), replace=False)
    places = rng.permutation(scattered(rng, n + 4))
    n_sites = 4 if rng.random() < 0.4 else n
    arguments = {
        "objective": objective,
        "reuse_sites": bool(rng.random() < 0.25),
        "columns": {
            "sex": rng.permutation(list("fffmmm")),
            "race": rng.permutation(list("aaaabb")),
            "team": rng.permutation(list("ppqqrs")),
            "demand": rng.integers(1, 4, n),
            "copies": rng.integers(1, 3, n),
            "barred": rng.integers(0, 2, n),
        },
        "site_columns": {
            "least": rng.integers(1, 4, n_sites),
            "seats": rng.integers(1, 6, n_sites),
            "kind": rng.permutation(np.resize(["x", "y"], n_sites)),
        },
    }
    points = places[:n]
    if rng.random() < 0.25:  # Supplied distances: no metric, and with forbidden pairs.
        points = rng.integers(0, 20, (n, n_sites)).astype(float)
        points[rng.random(points.shape) < rng.choice([0, 0.2, 0.4])] = np.inf
        arguments["metric"] = "precomputed"
    elif n_sites < n:
        arguments["sites"] = places[n:]
    if objective == "facility":
        arguments["opening_cost"] = rng.random(n_sites) * 3
    if objective != "center" and rng.random() < 0.3:
        arguments["weights"] = rng.integers(0, 4, n)
    return PluginCase(points, k, [str(rng.choice(families[at])) for at in chosen], **arguments)
