"""The graph as the compiled search reads it."""

from collections import namedtuple
from typing import TYPE_CHECKING, Any

import numpy as np

from composer.arrays import Ints
from composer.model.graphs import components, within_groups
from composer.search.local.instance import Instance
from composer.search.local.region import Region, record

# A `piece` is a connected part of a unit. A walk marks what it has `seen`, and from which `front`.
NODE = record("", "unit first_link end_link piece seen front")
# A unit is in the group that is about to move while `grouped` is the number of the walk.
UNIT_MARKS = record("", "n_pieces grouped is_queued")
# `mass` is the weight of a cluster's points. It holds during `trial` only.
CLUSTER_MARKS = record("mass", "trial seen")
FRONT = record("", "parent pending")

# `walks` counts the walks, and the looks at bordering clusters. The last four are room to work in.
_MORE = (
    "nodes",
    "links",
    "unit_marks",
    "cluster_marks",
    "walks",
    "found",
    "fronts",
    "queue",
    "sums",
)

if TYPE_CHECKING:  # A named tuple cannot inherit fields.
    ConnectedRegion = Any
    _new: Any
else:
    ConnectedRegion = _new = namedtuple("ConnectedRegion", [*Region._fields, *_MORE])


def with_graph(region: Region, instance: Instance, units: Ints) -> Region:
    """The region of these units, with the neighbours of its points and room to work in."""
    assert instance.links is not None
    copies = instance.copies[units]
    is_head = np.zeros(copies.nnz, bool)
    is_head[copies.indptr[:-1]] = True
    order = np.argsort(~is_head, kind="stable")
    owners = np.repeat(np.arange(len(units)), np.diff(copies.indptr))[order]
    links = instance.links[copies.indices[order]][:, copies.indices[order]]

    nodes, marks = np.zeros(len(order), NODE), np.zeros(len(units), UNIT_MARKS)
    nodes["unit"], nodes["first_link"], nodes["end_link"] = (
        owners,
        links.indptr[:-1],
        links.indptr[1:],
    )
    marks["n_pieces"] = 1
    if len(order) > len(units):
        pieces = components(within_groups(links, owners))
        firsts = np.unique(pieces, return_index=True)[1]
        nodes["piece"], marks["n_pieces"] = firsts[pieces], np.bincount(owners[firsts])
    return _new(
        *region,
        nodes,
        links.indices.astype(np.int32),
        marks,
        np.zeros(len(region.clusters), CLUSTER_MARKS),
        np.zeros(2, np.int64),
        np.empty(len(nodes), np.int64),
        np.empty(len(nodes), FRONT),
        np.empty(len(units) + 1, np.int64),
        np.zeros(len(region.rows)),
    )
