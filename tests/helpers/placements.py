"""Brute force for reach, links, strata, balance and open sites, and for `count` and `cover`.

It tries every site, or none, for every point, and shares no code with the constraints.
"""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from composer import InfeasibleError, NoSolutionError, check, solve
from helpers.brute import scattered

N = 6
NEW = ["radius", "balance", "must-link", "cannot-link", "strata", "keep", "budget", "spacing"]
OLD = ["capacity", "privacy", "outliers", "representative"]


@cache
def _all_choices(n_sites):
    return np.array(list(itertools.product(range(-1, n_sites), repeat=N)), np.int8)


class Placement:
    def __init__(self, seed, objective, names=None, form=None):
        """With a `form`, the metric is cosine, and `solve` gets the points in that form."""
        rng = np.random.default_rng([seed, len(objective)])
        if names is None:
            names = [*rng.choice(NEW, rng.integers(1, 4), replace=False)]
            names += [*rng.choice(OLD, rng.integers(3), replace=False)]
        names = {*names, *(["radius"] if objective in ("count", "cover") and seed % 5 else [])}
        places = rng.permutation(scattered(rng, N + 4))
        self.form, metric = form or np.asarray, "cosine" if form else "euclidean"
        if form:
            places = np.hstack(
                [rng.normal(size=(N + 4, 3)).astype(np.float32), np.zeros((N + 4, 9))]
            )
        self.points, has_sites = places[:N], rng.random() < 0.6
        self.sites = places[N:] if has_sites else self.points
        m, self.objective, self.table = (
            len(self.sites),
            objective,
            cdist(self.points, self.sites, metric),
        )
        self.table[self.table < 1e-15], self.between = 0, cdist(self.sites, self.sites, metric)
        self.is_cosine = bool(form)
        self.k = int(rng.integers(2, 5))
        may_lack_k = objective in ("count", "facility") or "budget" in names
        if may_lack_k and "balance" not in names and rng.random() < 0.5:
            self.k = None
        self.columns = {
            "load": rng.integers(1, 4, N),
            "home": rng.permutation(["a", "a", "", "", "b", "c"]),
            "rival": rng.permutation([1, 1, 2, 2, np.nan, np.nan]),
            "zone": rng.permutation(list("nnnnss")),
            "reach": np.sort(self.table, axis=1)[np.arange(N), rng.integers(1, m, N)],
        }
        self.site_columns = {
            "old": rng.permutation(m) < rng.integers(1, 3),
            "rent": rng.integers(0, 6, m) / 2,
            "kind": rng.permutation(np.resize(["x", "y"], m)),
        }
        self.arguments = {
            "columns": self.columns,
            "site_columns": self.site_columns,
            "metric": metric,
        }
        self.arguments |= {"sites": self.sites} if has_sites else {}
        self.weights, self.opening = np.ones(N), np.zeros(m)
        if objective not in ("center", "count") and rng.random() < 0.5:
            self.weights = self.arguments["weights"] = rng.integers(0, 5, N)
        if objective == "facility":
            self.opening = self.arguments["opening_cost"] = rng.random(m) * 3
        self.reach = float(np.quantile(self.table, rng.uniform(0.25, 0.7), method="lower"))
        self.gap = float(np.quantile(self.between, 0.5, method="lower"))
        forms = {
            "radius": [f"max={self.reach!r}", "column=reach"],
            "balance": ["", "tolerance=0.5", "load=load,tolerance=0.4"][objective == "cover" :],
            "must-link": ["by=home", "pairs=0-1/1-4"],
            "cannot-link": ["by=rival", "pairs=0-2/3-5"],
            "strata": ["by=zone"],
            "keep": ["column=old"],
            "budget": ["column=rent,max=3.5"],
            "spacing": [f"min={self.gap!r}"],
            "capacity": ["max=3"],
            "privacy": ["min=2"],
            "outliers": ["max=2"],
            "representative": ["by=kind,max=1", "by=kind,min=1"],
        }
        self.forms = {name: str(rng.choice(forms[name])) for name in sorted(names)}
        self.constraints = [f"{name}:{form}" for name, form in self.forms.items()]
        about_sites = {"radius", "keep", "budget", "spacing", "representative"} & names
        self.is_free = objective == "means" and not has_sites and not about_sites

    def __repr__(self):
        return f"{self.objective}, k={self.k}, {self.constraints}, {len(self.sites)} sites"

    def costs(self, choices):
        """For each row of sites that the points choose; infinite where it is not valid."""
        held = choices[:, :, None] == np.arange(len(self.sites))
        is_used, is_out = held.any(axis=1), choices < 0
        is_open = is_used | (self.site_columns["old"] & ("keep" in self.forms))
        distances = np.where(is_out, 0, self.table[np.arange(N), choices])
        may_leave = 2 if "outliers" in self.forms else N * (self.objective == "cover")
        is_valid = (is_open.sum(axis=1) <= (self.k or N)) & (is_out.sum(axis=1) <= may_leave)
        for name, form in self.forms.items():
            is_valid &= self._meets(name, form, choices, held, is_open, distances)
        costs = {
            "center": lambda: distances.max(axis=1),
            "median": lambda: distances @ self.weights,
            "means": lambda: (
                self._spreads(held)
                if self.is_free
                else distances ** (2 - self.is_cosine) @ self.weights
            ),
            "facility": lambda: distances @ self.weights + is_open @ self.opening,
            "count": lambda: is_open.sum(axis=1),
            "cover": lambda: is_out @ self.weights,
        }[self.objective]()
        return np.where(is_valid, costs, np.inf)

    def _spreads(self, held):
        subsets = np.arange(1 << N)[:, None] >> np.arange(N) & 1
        weights = subsets * self.weights
        means = weights @ self.points / np.maximum(weights.sum(axis=1), 1e-300)[:, None]
        spreads = (weights * cdist(means, self.points, "sqeuclidean")).sum(axis=1)
        if self.is_cosine:
            units = self.points / np.linalg.norm(self.points, axis=1)[:, None]
            spreads = (weights.sum(axis=1) - np.linalg.norm(weights @ units, axis=1)).clip(0)
        return spreads[np.einsum("cps,p->cs", held, 1 << np.arange(N))].sum(axis=1)

    def _meets(self, name, form, choices, held, is_open, distances):
        sizes = held.sum(axis=1)
        is_used = sizes > 0

        def pairs(column, listed):
            if form.startswith("pairs"):
                return listed
            values, everyone = self.columns[column], itertools.combinations(range(N), 2)
            return [(a, b) for a, b in everyone if values[a] == values[b] and values[a] != ""]

        def apart(listed):
            return np.all(
                [(choices[:, a] != choices[:, b]) | (choices[:, a] < 0) for a, b in listed], axis=0
            )

        if name == "radius":
            limits = self.reach if form.startswith("max") else self.columns["reach"]
            return (distances <= limits * (1 + 1e-12)).all(axis=1)
        if name == "balance":
            loads = self.columns["load"] if "load" in form else np.ones(N)
            mean, totals = loads.sum() / self.k, np.einsum("cps,p->cs", held, loads)
            is_even = sizes >= sizes.max(axis=1, keepdims=True) - 1
            if form:
                is_even = abs(totals - mean) <= float(form[-3:]) * mean + 1e-9
            return (is_even | ~is_used).all(axis=1) & (is_used.sum(axis=1) == self.k)
        if name == "must-link":
            listed = pairs("home", [(0, 1), (1, 4)])
            return np.all([choices[:, a] == choices[:, b] for a, b in listed], axis=0)
        if name == "cannot-link":
            return apart(pairs("rival", [(0, 2), (3, 5)]))
        if name == "strata":
            return apart(np.argwhere(self.columns["zone"][:, None] != self.columns["zone"]))
        if name == "budget":
            return is_open @ self.site_columns["rent"] <= 3.5
        if name == "spacing":
            is_close = np.triu(self.between < self.gap * (1 - 1e-12), 1)
            return ~(is_open @ is_close & is_open).any(axis=1)
        if name == "representative":
            counts = is_used @ (self.site_columns["kind"][:, None] == ["x", "y"]).astype(int)
            return (counts <= 1 if "max" in form else counts >= 1).all(axis=1)
        bounded = {"capacity": sizes <= 3, "privacy": sizes != 1}
        return bounded[name].all(axis=1) if name in bounded else True

    def optimum(self, centers=None):
        choices = _all_choices(len(self.sites))
        if "outliers" not in self.forms and self.objective != "cover":
            choices = choices[(choices >= 0).all(axis=1)]
        if centers is not None:
            choices = choices[np.isin(choices, [-1, *centers]).all(axis=1)]
        return self.costs(choices).min()

    def hold(self, optimum, run=solve, may_fail=False, **how):
        """Solve, and hold every claim against the optimum."""
        given = {"constraints": self.constraints, "objective": self.objective, **self.arguments}
        try:
            solution = run(self.form(self.points), k=self.k, **given, **how)
        except InfeasibleError:
            assert optimum == math.inf, self
            return None
        except NoSolutionError:
            assert may_fail or optimum == math.inf, self
            return None
        sites = solution.center_indices
        sites = np.arange(len(solution.centers)) if sites is None else sites
        [cost] = self.costs(np.append(sites, -1)[solution.labels][None])
        assert solution.cost == pytest.approx(cost, rel=1e-9, abs=1e-9), self
        kept = np.flatnonzero(self.site_columns["old"] & ("keep" in self.forms))
        assert solution.idle_sites.tolist() == np.setdiff1d(kept, sites).tolist(), self
        assert solution.lower_bound <= optimum * (1 + 1e-8) + 1e-9, self
        factor = 1 if solution.optimal else solution.factor
        assert factor is None or cost <= factor * optimum * (1 + 1e-8) + 1e-9, self
        assert check(self.points, solution, k=self.k, **given) == [], self
        return solution
