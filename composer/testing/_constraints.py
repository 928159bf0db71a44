"""Holding a constraint's rules, traits and text form against its check."""

import itertools
from collections.abc import Iterator

import numpy as np
from attrs import evolve
from scipy import sparse

from composer.api.building import build_task
from composer.api.request import Request
from composer.arrays import Bools, Ints
from composer.model import text
from composer.model.answer import Task
from composer.model.constraint import Constraint
from composer.model.lowering import kept_sites
from composer.model.rule_check import broken_rule
from composer.model.rules import BalanceRule, Trait, UnservedRule, UsesRule
from composer.testing._enumeration import (
    Columns,
    clustering_of,
    count_points,
    divisions,
    members,
    shown,
)

_MOST_DIVISIONS = 1_000
_OVERLAPS = 200


def check_constraint(
    constraint: Constraint,
    *,
    columns: Columns = None,
    site_columns: Columns = None,
    k: int = 3,
    seed: int = 0,
) -> None:
    """Check that the rules accept what the check accepts, and that the declared traits hold.

    It tries the clusterings of a few rows into at most `k` clusters at random sites, also with
    rows left out or in several clusters, since other constraints may allow that. `columns` and
    `site_columns` are as in `solve`, with up to 8 rows; without them there are 6 rows. They
    stand on a line, at 0, 1, 2 and so on.
    """
    n_points, rng = count_points(columns, site_columns, k), np.random.default_rng(seed)
    _check_text(constraint)
    request = Request(
        np.arange(float(n_points)),
        k,
        constraints=[constraint],
        columns=columns,
        site_columns=site_columns,
    )
    task = build_task(request)
    # The rules on open sites are exact only where no site holds two centers.
    is_reused = not (len(kept_sites(task.problem.demands)) or task.problem.rulebook.opening_rules)
    task = build_task(evolve(request, reuse_sites=is_reused))
    judge, problem = _Judge(task, constraint), task.problem
    if not problem.rules_of(UnservedRule):
        problem = problem.adding(UnservedRule(n_points))
    if not problem.rules_of(UsesRule):
        problem = problem.adding(UsesRule(most=np.inf))
    is_balanced = any(isinstance(r, BalanceRule) for d in problem.demands for r in d.stated)
    book, verdicts = problem.rulebook, set()
    for held in _memberships(n_points, k, book.is_ranked, rng):
        if (
            is_balanced and (held.sum(axis=1) != 1).any()
        ):  # Its range is for each point served once.
            continue
        sites, others = rng.integers(n_points, size=(2, held.shape[1]))
        sites = sites if is_reused else rng.permutation(n_points)[: len(sites)]
        complaint, clustering = judge.complaint(held, sites), clustering_of(held, sites)
        broken = broken_rule(problem, clustering)
        is_overused = (held.sum(axis=1) > book.most_uses[book.classes]).any()
        if complaint and not broken:
            raise AssertionError(
                f"The rules of {constraint} allow {shown(clustering)}, but its check says: "
                f"{complaint}"
            )
        # A check need not object to more uses than are asked for: those only cost more.
        if broken and not (complaint or is_overused) and problem.provable is problem:
            raise AssertionError(
                f"The check of {constraint} passes {shown(clustering)}, but that breaks its rules "
                f"on {broken}."
            )
        verdicts.add(complaint is None)
        if complaint is None and (held.sum(axis=1) <= 1).all():
            judge.check_traits(held, sites, others)
    if len(verdicts) < 2:
        raise AssertionError(
            f"{constraint} {'passes' if True in verdicts else 'fails'} every clustering of these "
            "rows, so nothing was tested. Choose other keys or columns."
        )


def _check_text(constraint: Constraint) -> None:
    again = text.read(str(constraint), {constraint.name: type(constraint)})
    if again != constraint:
        raise AssertionError(f"{constraint!r} prints as {constraint}, which reads as {again!r}.")


def _memberships(
    n_points: int, k: int, is_ordered: bool, rng: np.random.Generator
) -> Iterator[Bools]:
    """Points × clusters. No cluster is empty."""
    masks = divisions([(0, 1)] * n_points, k, is_ordered)
    masks = masks[np.sort(rng.permutation(len(masks))[:_MOST_DIVISIONS])]
    overlaps = (rng.random((n_points, k)) < rng.uniform(0.3, 1) for _ in range(_OVERLAPS))
    for held in itertools.chain((members(row, n_points) for row in masks), overlaps):
        if held.any():
            yield held[:, held.any(axis=0)]


class _Judge:
    def __init__(self, task: Task, constraint: Constraint) -> None:
        self._task, self._constraint = task, constraint
        allows_more = any(isinstance(rule, UnservedRule | UsesRule) for rule in task.problem.rules)
        if allows_more and constraint.traits & (Trait.MERGEABLE | Trait.GROWABLE):
            raise AssertionError(
                f"{constraint} declares {constraint.traits.name}, which needs every point served once."
            )

    def complaint(self, held: Bools, sites: Ints) -> str | None:
        clustering = evolve(clustering_of(held, sites), memberships=sparse.csr_array(held * 1.0))
        clusters = self._task.view(clustering)
        return next(iter(self._constraint.check(clusters)), None)

    def check_traits(self, held: Bools, sites: Ints, others: Ints) -> None:
        """For a clustering that passes."""
        for trait in self._constraint.traits:
            for changed, moved in _implied(trait, held, sites, others):
                if complaint := self.complaint(changed, moved):
                    raise AssertionError(
                        f"{self._constraint} declares {trait.name}. Its check passes "
                        f"{shown(clustering_of(held, sites))}, but of "
                        f"{shown(clustering_of(changed, moved))} it says: {complaint}"
                    )


def _implied(trait: Trait, held: Bools, sites: Ints, others: Ints) -> Iterator[tuple[Bools, Ints]]:
    """Clusterings that are valid if this one is, and if the trait holds."""
    if trait is Trait.SITE_INDEPENDENT:
        yield held, others
        return
    for kept, gone in itertools.permutations(range(len(sites)), 2):
        merged = held.copy()
        merged[:, kept] |= held[:, gone]
        placed = sites.copy()
        placed[kept] = others[kept] if trait is Trait.MERGEABLE else sites[kept]
        yield np.delete(merged, gone, axis=1), np.delete(placed, gone)
    if trait is Trait.GROWABLE:
        for point, cluster in itertools.product(
            np.flatnonzero(~held.any(axis=1)), range(len(sites))
        ):
            grown = held.copy()
            grown[point, cluster] = True
            yield grown, sites
