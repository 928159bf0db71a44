"""Short walks in the graph, which tell whether a move keeps both of its clusters connected.

What is about to move is a *group* of units of one cluster, listed in `region.candidates[2]`.
"""

from composer.search.local.connected.arrays import ConnectedRegion
from composer.search.local.kernels import View, inline_kernel, inner_kernel

UNDECIDED = -1


@inline_kernel
def label_at(region: ConnectedRegion, point: int) -> int:
    return region.units[region.nodes[point].unit].label


@inline_kernel
def new_walk(region: ConnectedRegion) -> int:
    region.walks[0] += 1
    return region.walks[0]


@inner_kernel
def can_join(region: ConnectedRegion, unit: int, target: int) -> bool:
    """Whether each piece of a unit borders on a cluster; or it is all of a connected new one."""
    missing = region.unit_marks[unit].n_pieces
    if target == len(region.clusters) - 1 or not region.clusters[target].size:
        return missing == 1 or target == len(region.clusters) - 1
    point, walk = unit, new_walk(region)
    while point >= 0:
        node = region.nodes[point]
        for at in range(node.first_link, node.end_link):
            if label_at(region, region.links[at]) == target:
                missing -= region.nodes[node.piece].seen != walk
                region.nodes[node.piece].seen = walk
        point = region.points[point].more
    return missing == 0


@inline_kernel
def _root(fronts: View, front: int) -> int:
    while fronts[front].parent != front:
        fronts[front].parent = fronts[fronts[front].parent].parent
        front = fronts[front].parent
    return front


@inner_kernel
def add_cut_off(region: ConnectedRegion, count: int, most_steps: int) -> int:
    """Add to a group all that it would cut off from its cluster. Returns its size, or UNDECIDED.

    A front spreads from each of the group's neighbours, in turns. Fronts that meet are one, and a
    front that runs out has covered a part that is cut off. So the time is that of the smaller parts.
    """
    group, nodes, fronts, found = region.candidates[2], region.nodes, region.fronts, region.found
    label, walk, n_found = region.units[group[0].unit].label, new_walk(region), 0
    if label == len(region.clusters) - 1:
        return count
    for at in range(count):
        region.unit_marks[group[at].unit].grouped = walk
    for at in range(count):
        point = group[at].unit
        while point >= 0:
            for link in range(nodes[point].first_link, nodes[point].end_link):
                node = nodes[region.links[link]]
                is_left = region.unit_marks[node.unit].grouped != walk
                if region.units[node.unit].label == label and is_left and node.seen != walk:
                    node.seen, node.front, found[n_found] = walk, n_found, region.links[link]
                    fronts[n_found].parent, fronts[n_found].pending = n_found, 1
                    n_found += 1
            point = region.points[point].more

    n_alive, step, front, has_run_out = n_found, 0, 0, False
    while n_alive > 1 and step < most_steps:
        own, step = nodes[found[step]], step + 1
        front = _root(fronts, own.front)
        for link in range(own.first_link, own.end_link):
            node = nodes[region.links[link]]
            if region.units[node.unit].label != label:
                continue
            if node.seen == walk:
                rival = _root(fronts, node.front)
                if rival != front:
                    fronts[rival].parent, n_alive = front, n_alive - 1
                    fronts[front].pending += fronts[rival].pending
            elif region.unit_marks[node.unit].grouped != walk:
                node.seen, node.front, found[n_found] = walk, front, region.links[link]
                fronts[front].pending, n_found = fronts[front].pending + 1, n_found + 1
        fronts[front].pending -= n_alive > 1  # The last front stays, even if it has run out.
        if not fronts[front].pending:
            n_alive, has_run_out = n_alive - 1, True
    region.progress[0].work += 25 * count + 25 * step
    if n_alive > 1:
        return UNDECIDED
    for at in range(n_found if has_run_out else 0):
        node = nodes[found[at]]
        if fronts[_root(fronts, node.front)].pending:
            continue
        if region.unit_marks[node.unit].n_pieces > 1:
            return UNDECIDED
        if region.unit_marks[node.unit].grouped != walk:
            region.unit_marks[node.unit].grouped, group[count].unit = walk, node.unit
            count += 1
    return count


@inner_kernel
def path_to(region: ConnectedRegion, unit: int, target: int) -> int:
    """Group a unit with a shortest path from it to `target`, within its cluster. 0: there is none."""
    group, nodes, found = region.candidates[2], region.nodes, region.found
    label, walk, step, n_found = region.units[unit].label, new_walk(region), 0, 1
    found[0], nodes[unit].seen, nodes[unit].front = unit, walk, -1
    while step < n_found:
        point, step = found[step], step + 1
        region.progress[0].work += 20
        if region.unit_marks[nodes[point].unit].n_pieces > 1:
            continue
        for link in range(nodes[point].first_link, nodes[point].end_link):
            other = region.links[link]
            if label_at(region, other) == label and nodes[other].seen != walk:
                nodes[other].seen, nodes[other].front, found[n_found] = walk, point, other
                n_found += 1
            elif label_at(region, other) == target:
                count = 0
                while point >= 0:
                    marks = region.unit_marks[nodes[point].unit]
                    if marks.grouped != walk:
                        marks.grouped, group[count].unit, count = walk, nodes[point].unit, count + 1
                    point = nodes[point].front
                return count
    return 0
