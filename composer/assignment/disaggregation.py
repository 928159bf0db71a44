"""Disaggregation: from an assignment of units to one of their points, nearer ones first."""

import numpy as np

from composer.arrays import Centers, Floats, Ints
from composer.assignment.choices import Assignment, Choices
from composer.model.clustering import Clustering
from composer.model.problem import Problem
from composer.space.base import Space
from composer.space.grouping import members_by_group


def disaggregate(
    problem: Problem,
    centers: Centers,
    choices: Choices,
    assignment: Assignment,
    units: Ints,
    nearer_first: bool = True,
) -> Clustering:
    """The clustering in which each unit's points go as `assignment` says. `units` (n,) has theirs."""
    if problem.rulebook.is_single_use:
        labels = disaggregate_labels(
            problem.space, centers, choices, assignment, units, nearer_first
        )
        return Clustering(centers, labels)
    return _disaggregate_memberships(problem.space, centers, choices, assignment, units)


def disaggregate_labels(
    space: Space,
    centers: Centers,
    choices: Choices,
    assignment: Assignment,
    units: Ints,
    nearer_first: bool = True,
) -> Ints:
    """Labels (n,), where each point is used at most once. Unless `nearer_first`, rows go in order."""
    used = np.flatnonzero(assignment.amounts)
    label_of_unit = np.full(len(choices.counts), -1)
    label_of_unit[choices.units[used]] = choices.clusters[used]
    labels = label_of_unit[units]

    ways = np.bincount(choices.units[used], minlength=len(choices.counts))
    split = np.flatnonzero(ways + (assignment.left_out > 0) > 1)
    if not len(split):
        return labels
    position = np.full(len(choices.counts), -1)
    position[split] = np.arange(len(split))
    order, starts = members_by_group(position[units], len(split))
    first_way = np.cumsum(ways) - ways
    for at, unit in enumerate(split):
        points = order[starts[at] : starts[at + 1]]
        edges = used[first_way[unit] : first_way[unit] + ways[unit]]
        clusters = choices.clusters[edges]
        quotas = assignment.amounts[edges]
        if nearer_first:
            columns = _fill_quotas(space.block(points, centers[clusters]), quotas)
        else:
            columns = np.searchsorted(np.cumsum(quotas), np.arange(len(points)), "right")
        labels[points] = np.append(clusters, -1)[columns]
    return labels


def _fill_quotas(table: Floats, quotas: Ints) -> Ints:
    """A column for each row, or -1. Each column in turn takes the rows that it suits most."""
    columns, rows = np.full(len(table), -1), np.arange(len(table))
    if quotas.sum() < len(rows):
        rows = np.argpartition(table.min(axis=1), quotas.sum())[: quotas.sum()]
    turns = np.argsort(quotas)
    for turn, column in enumerate(turns[:-1]):
        regret = table[rows, column] - table[np.ix_(rows, turns[turn + 1 :])].min(axis=1)
        by_regret = rows[np.argpartition(regret, quotas[column])]
        columns[by_regret[: quotas[column]]], rows = column, by_regret[quotas[column] :]
    columns[rows] = turns[-1]
    return columns


def _disaggregate_memberships(
    space: Space, centers: Centers, choices: Choices, assignment: Assignment, units: Ints
) -> Clustering:
    """A clustering where points may be in several clusters, or partly in one."""
    # Each unit's points, nearest first; those past `served` are left out.
    order = np.lexsort((space.nearest(centers)[1], units))
    first_point = np.cumsum(choices.counts) - choices.counts
    served = choices.counts - assignment.left_out
    used = np.flatnonzero(assignment.amounts)
    edge_units, amounts = choices.units[used], assignment.amounts[used]

    # Whole amounts go round the unit's points, so that their uses differ by at most one.
    # Fractional ones are shared equally among them.
    n_takers = amounts if amounts.dtype.kind == "i" else served[edge_units]
    edges = np.repeat(np.arange(len(used)), n_takers)
    pair_units = edge_units[edges]
    points = order[first_point[pair_units] + np.arange(len(edges)) % served[pair_units]]
    clusters = choices.clusters[used][edges]
    shares = np.minimum(amounts / n_takers, 1.0)[edges]
    distances = space.paired(points, centers, clusters)
    return Clustering.of_pairs(centers, space.n_points, points, clusters, shares, distances)
