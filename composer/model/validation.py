"""Checks on what plugins hand over. Kernels trust their arrays, so these come first."""

import math
from numbers import Real
from typing import Any

import numpy as np
from attrs import evolve
from scipy import sparse

from composer.model import rules as vocabulary
from composer.model.clustering import Clustering
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Problem
from composer.model.rules import Rule
from composer.model.table import Groups


def malformation(problem: Problem, clustering: Clustering) -> str | None:
    """Why the arrays do not describe a clustering of this problem, if they do not."""
    if not isinstance(clustering, Clustering):
        return f"It is a {type(clustering).__name__}, not a Clustering."
    centers, labels, memberships = clustering.centers, clustering.labels, clustering.memberships
    if not problem.space.is_in_memory:
        if not hasattr(labels, "labelling") or memberships is not None:
            return "On Dask, its labels must come from context.partition or problem.labelled."
        labels = np.zeros(0, np.int64)  # The workers check their own.
    if not isinstance(labels, np.ndarray) or not isinstance(centers, np.ndarray):
        return "Its labels and centers are not numpy arrays."
    if labels.shape != (problem.n_points * problem.space.is_in_memory,) or labels.dtype.kind != "i":
        return f"It does not have one whole label for each of the {problem.n_points} points."
    if centers.ndim == 2 and problem.free_centers:
        if centers.shape[1] != problem.space.center_width or centers.dtype.kind not in "iuf":
            return f"Its centers do not have {problem.space.center_width} coordinates each."
        if not np.isfinite(centers).all():
            return "A center has a coordinate that is not finite."
    elif centers.ndim != 1 or not _are_within(centers, 0, problem.space.n_sites):
        return "A center is not at a site."
    if not _are_within(labels, -1, len(centers)):
        return f"A label names none of its {len(centers)} centers."
    if memberships is None:
        return None
    if not sparse.issparse(memberships) or memberships.shape != (len(labels), len(centers)):
        return "Its memberships are not a sparse array of points × clusters."
    listed = memberships.tocsr()
    if not _are_within(listed.indices, 0, len(centers)):
        return f"A membership names none of its {len(centers)} centers."
    if not ((listed.data >= 0) & (listed.data < math.inf)).all():
        return "A membership is negative or not a number."
    return None


def validate_clustering(problem: Problem, clustering: Clustering) -> None:
    """Raise if it is malformed. Labels that stay on Dask workers are the core's own."""
    is_here = isinstance(clustering.labels, np.ndarray | list | tuple)
    if is_here and (malformed := malformation(problem, clustering)):
        raise ValueError(f"the clustering is malformed. {malformed}")


def validated(problem: Problem, clustering: Clustering) -> Clustering:
    """What an algorithm returned, in the types that the core works with."""
    if malformed := malformation(problem, clustering):
        raise ValueError(f"it returned no valid clustering. {malformed}")
    return problem.normalized(clustering)


def validated_outcome(problem: Problem, outcome: Outcome) -> Outcome:
    if not isinstance(outcome, Outcome):
        raise TypeError(f"run() must return an Outcome, not a {type(outcome).__name__}")
    if not _is_factor(outcome.factor):
        raise ValueError(f"it returned the factor {outcome.factor!r}, and a factor is at least 1.")
    if not isinstance(outcome.lower_bound, Real) or math.isnan(outcome.lower_bound):
        raise ValueError(f"it returned the lower bound {outcome.lower_bound!r}, not a number.")
    return evolve(outcome, clustering=validated(problem, outcome.clustering))


def validated_offer(offer: Offer) -> Offer:
    if not isinstance(offer, Offer) or not _is_factor(offer.factor):
        raise TypeError(f"offer() must return an Offer with a factor of at least 1, not {offer!r}")
    if not isinstance(offer.seconds, Real) or math.isnan(offer.seconds):
        raise TypeError(f"the seconds of an Offer are a number, not {offer.seconds!r}")
    return offer


def validated_problem(problem: Problem) -> Problem:
    """One that an add-on derived."""
    if not isinstance(problem, Problem):
        raise TypeError(f"a base takes a Problem, not a {type(problem).__name__}")
    n_points, n_sites = problem.n_points, problem.space.n_sites
    if n_sites == len(problem.space.site_counts):  # Else the arrays are by kind, and on Dask.
        for rule in problem.rules:
            validate_rule(rule, n_points, n_sites)
        for name, size in (("weights", n_points), ("opening_costs", n_sites)):
            values = getattr(problem, name)
            if values is not None and not (np.shape(values) == (size,) and (values >= 0).all()):
                raise ValueError(f"its {name} are not {size} numbers of at least 0")
    return problem


def validate_rule(rule: Rule, n_points: int, n_sites: int) -> None:
    """Raise unless the rule is one of the vocabulary, and fits so many points and sites."""
    match rule:
        case vocabulary.SizeRule():
            shape = np.broadcast(rule.low, rule.high).shape
            expected = {"all": (), "site": (n_sites,), "cluster": (math.prod(shape),)}
            if rule.load is not None and not np.isfinite(rule.load).all():
                raise ValueError("its SizeRule has a load that is not a number")
            fits = shape == expected.get(rule.per)
            fits &= rule.load is None or rule.load.shape == (n_points,)
        case vocabulary.GroupRule():
            fits = _fit(rule.groups, n_points, rule.low, rule.high)
        case vocabulary.ShareRule():
            fits = _fit(rule.groups, n_points, rule.low, rule.high, rule.below, rule.above)
        case vocabulary.LinearRule():
            fits = _fit(rule.groups, n_points) and bool(np.isfinite(rule.coefficients).all())
            fits = fits and rule.coefficients.shape == (*rule.high.shape, len(rule.groups.names))
            fits = fits and rule.high.ndim == 1
        case vocabulary.CenterRule() if rule.groups is None:
            fits = rule.low.size == rule.high.size == 1
        case vocabulary.CenterRule():
            fits = _fit(rule.groups, n_sites, rule.low, rule.high)
        case vocabulary.ApartRule() | vocabulary.TogetherRule() | vocabulary.ConnectedRule():
            fits = _are_within(rule.pairs, 0, n_points)
        case vocabulary.BarredRule():
            fits = bool(((rule.pairs >= 0) & (rule.pairs < [n_points, n_sites])).all())
        case vocabulary.StrataRule():
            fits = _fit(rule.groups, n_points) and bool((rule.groups.codes >= 0).all())
        case vocabulary.BalanceRule():
            fits = True
        case vocabulary.ReachRule():
            fits = rule.limits.shape in ((), (n_points,)) and bool((rule.limits >= 0).all())
        case vocabulary.KeptRule():
            fits = rule.sites.ndim == 1 and _are_within(rule.sites, 0, n_sites)
        case vocabulary.BudgetRule():
            fits = rule.costs.shape == (n_sites,)
            fits &= bool(((rule.costs >= 0) & (rule.costs < math.inf)).all())
        case vocabulary.ExclusionRule():
            fits = _are_within(rule.pairs, 0, n_sites) and bool(np.diff(rule.pairs).all())
        case vocabulary.SpacingRule():
            fits = rule.least >= 0
        case vocabulary.OpeningRule():
            fits = rule.weights.shape == (len(rule.high), n_sites)
        case vocabulary.UsesRule():
            fits = rule.least.shape in ((), (n_points,)) and (rule.most is None or rule.most >= 0)
        case vocabulary.UnservedRule():
            fits = rule.most >= 0
        case _:
            raise TypeError(f"{rule!r} is not one of the rules in composer.plugin")
    name = type(rule).__name__
    for side in ("low", "high", "below", "above"):
        if np.isnan(np.asarray(getattr(rule, side, 0), np.float64)).any():
            raise ValueError(f"its {name} has a bound that is not a number")
    if not fits:
        raise ValueError(f"its {name} does not fit {n_points} points and {n_sites} sites")


def _fit(groups: Groups | None, n_rows: int, *bounds: Any) -> bool:
    if not isinstance(groups, Groups) or not isinstance(groups.codes, np.ndarray):
        return False
    n_groups = len(groups.names)
    if groups.codes.shape != (n_rows,) or not _are_within(groups.codes, -1, n_groups):
        return False
    return all(np.shape(bound) in ((), (1,), (n_groups,)) for bound in bounds)


def _are_within(numbers: np.ndarray, least: int, end: int) -> bool:
    if numbers.dtype.kind not in "iu":
        return False
    return not numbers.size or bool(least <= numbers.min() and numbers.max() < end)


def _is_factor(factor: object) -> bool:
    return factor is None or (isinstance(factor, Real) and float(factor) >= 1)
