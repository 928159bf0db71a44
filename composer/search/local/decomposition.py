"""Cutting the clusters into regions that can be searched side by side. Each call cuts elsewhere."""

import numpy as np

from composer.arrays import Array, Centers, Floats, Ints
from composer.search.local.instance import Instance
from composer.search.local.state import Allowance, State
from composer.space.grouping import split_by_group


def whole_allowance(instance: Instance, state: State) -> Allowance:
    least, most = instance.least, max(instance.most, len(state.centers))
    return Allowance(
        least, most, instance.book.unserved, instance.quota_bounds, _sites(instance, state)
    )


def _sites(instance: Instance, state: State) -> Array:
    sites = instance.sites.copy()
    if len(sites):
        sites["centers"] = np.bincount(state.centers, minlength=len(sites))
    return sites


def regions(
    instance: Instance, state: State, size: int, is_scattered: bool, rng: np.random.Generator
) -> list[tuple[State, Allowance]]:
    """At least two regions of about `size` clusters or fewer.

    With `is_scattered` each has two halves from anywhere, so that centers can move across the map.
    """
    anchors, patches = state.anchors(instance), [np.arange(len(state.centers))]
    while len(patches) < 2 or len(anchors) > size * len(patches):
        patches = [
            half for p in patches for half in _halves(instance, anchors, state.centers, p, rng)
        ]
    if is_scattered:
        halves = [
            half for p in patches for half in _halves(instance, anchors, state.centers, p, rng)
        ]
        pairs = rng.permutation(len(halves)).reshape(-1, 2)
        patches = [np.concatenate([halves[a], halves[b]]) for a, b in pairs]
    owners = np.empty(len(anchors), np.int64)
    for owner, patch in enumerate(patches):
        owners[patch] = owner
    homes, unserved = state.labels.copy(), np.flatnonzero(state.labels < 0)
    if len(unserved):
        homes[unserved] = instance.nearest(instance.heads[unserved], state.centers, 1)[:, 0]
    members = split_by_group(owners[homes], len(patches))
    parts = [state.take(patch, units) for patch, units in zip(patches, members, strict=True)]
    return list(zip(parts, _allowances(instance, state, parts, owners, homes, rng), strict=True))


def _halves(
    instance: Instance, anchors: Ints, centers: Centers, patch: Ints, rng: np.random.Generator
) -> list[Ints]:
    """By which of two far-apart centers is nearer."""
    space, poles = instance.problem.space, rng.choice(patch, 4)
    table = np.minimum(space.block(anchors[patch], centers[poles]), 1e150) ** 2
    along = table[:, :1] - table[:, 1:]
    order = np.argsort(along[:, np.ptp(along, axis=0).argmax()], kind="stable")
    return np.split(patch[order], [round(len(patch) * rng.uniform(0.38, 0.62))])


def _allowances(
    instance: Instance,
    state: State,
    parts: list[State],
    owners: Ints,
    homes: Ints,
    rng: np.random.Generator,
) -> list[Allowance]:
    """Each region keeps what it has, and gets a share of what is to spare."""

    def shares(held: Floats, low: Floats | float, high: Floats | float) -> tuple[Floats, Floats]:
        total = held.sum(axis=0)
        return held - _dealt(total - low, len(parts), rng), held + _dealt(
            high - total, len(parts), rng
        )

    sizes, sites = np.diff(instance.copies.indptr), _sites(instance, state)
    held = [[len(part.centers), sizes[part.units[part.labels < 0]].sum()] for part in parts]
    lows, highs = np.array([instance.least, 0]), np.array([instance.most, instance.book.unserved])
    least, most = (side.astype(np.int64) for side in shares(np.array(held, float), lows, highs))
    in_quotas = np.zeros((len(parts), instance.site_amounts.shape[1]))
    if len(sites):
        copy_of = np.searchsorted(instance.rows_of, instance.point_near_site)
        sites["owner"] = owners[homes[instance.unit_of[copy_of]]]
        sites["owner"][state.centers] = owners
        for owner, part in enumerate(parts if in_quotas.size else ()):
            in_quotas[owner] = instance.site_amounts[part.centers].sum(axis=0)
    low, high = shares(in_quotas, *instance.quota_bounds)
    return [
        Allowance(least[at, 0], most[at, 0], most[at, 1], [low[at], high[at]], sites, at)
        for at in range(len(parts))
    ]


def _dealt(totals: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Parts × totals: equal whole shares, and each remainder to one part."""
    totals = totals.clip(0, 1e15)
    shares = np.tile(totals // count, (count, 1))
    shares[rng.integers(count, size=len(totals)), np.arange(len(totals))] += totals % count
    return shares
