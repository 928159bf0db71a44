"""The check of a clustering: the core's own conditions, then each constraint's."""

from collections.abc import Iterator, Sequence

import numpy as np

from composer import tolerances
from composer.errors import ComposerError, InputError, figure
from composer.model.answer import Task
from composer.model.clustering import Clustering, Clusters
from composer.model.problem import Demand
from composer.model.rule_check import broken_rule
from composer.model.rules import UnservedRule, UsesRule
from composer.model.validation import malformation


def faults(task: Task, clustering: Clustering) -> list[str]:
    """Everything that is wrong with what an algorithm returned."""
    if malformed := malformation(task.problem, clustering):
        return [malformed]
    found = violations(task.view(clustering), task.problem.demands, task.problem.reuse_sites)
    if found:
        return found
    if any(demand.constraint is None for demand in task.problem.demands) and (
        broken := broken_rule(task.problem, clustering)
    ):
        found.append(f"It breaks a rule on {broken}.")
    elif not task.problem.space.is_finite and np.isinf(task.problem.cost(clustering)):
        found.append("A point is assigned to a center that is forbidden for it.")
    return found


def violations(clusters: Clusters, demands: Sequence[Demand], reuse_sites: bool) -> list[str]:
    found = list(_core_violations(clusters, demands, reuse_sites))
    for constraint in filter(None, (demand.constraint for demand in demands)):
        try:
            found += [f"{constraint}: {sentence}" for sentence in constraint.check(clusters)]
        except InputError as error:
            raise InputError(f"The constraint {constraint} cannot be checked. {error}") from None
        except Exception as error:
            raise ComposerError(
                f"The check of the constraint {constraint} ({type(constraint).__module__}) failed "
                f"with {type(error).__name__}: {error}"
            ) from error
    return found


def _core_violations(
    clusters: Clusters, demands: Sequence[Demand], reuse_sites: bool
) -> Iterator[str]:
    rules = [rule for demand in demands for rule in demand.rules]
    if clusters.data.k is not None and len(clusters) > clusters.data.k:
        yield f"There are {len(clusters)} clusters, and k is {clusters.data.k}."
    if clusters.n_unserved and not any(isinstance(rule, UnservedRule) for rule in rules):
        yield f"{clusters.n_unserved} points are in no cluster, and no constraint allows that."
    if clusters.has_centers and not reuse_sites:
        sites, counts = np.unique(clusters.center_indices, return_counts=True)
        for site, count in zip(sites[counts > 1], counts[counts > 1], strict=True):
            yield f"Site {site} holds {count} centers, and reuse_sites is off."
    if clusters.has_memberships:
        uses = [rule for rule in rules if isinstance(rule, UsesRule)]
        yield from _membership_violations(clusters, uses)


def _membership_violations(clusters: Clusters, rules: list[UsesRule]) -> Iterator[str]:
    memberships, labels, uses = clusters.memberships, clusters.labels, clusters.uses
    served = np.flatnonzero(labels >= 0)
    if len(served) and (memberships[served, labels[served]] <= 0).any():
        yield "A point's label is not one of its memberships."
    if uses[labels < 0].any():
        yield "A point with the label -1 has a membership."
    if (uses[served] < 1 - tolerances.MEMBERSHIP).any():
        yield f"A point's memberships add up to only {figure(uses[served].min())}."
    if not rules and (uses > 1 + tolerances.MEMBERSHIP).any():
        yield "A point is in several clusters, and no constraint allows that."
    allows_parts = any(rule.most is not None and 0 < rule.most % 1 < 1 for rule in rules)
    if (memberships.data > 1 + tolerances.MEMBERSHIP).any():
        yield "A cluster holds a point more than once."
    elif not allows_parts and (memberships.data < 1 - tolerances.MEMBERSHIP).any():
        yield "A cluster holds a part of a point, and no constraint allows that."
