"""Flows with lower and upper bounds, against networkx."""

import networkx as nx
import numpy as np
import pytest

from composer.assignment.solvers.max_flow import Network
from helpers import seeds


@pytest.mark.parametrize("seed", seeds(20))
def test_flow_equals_networkx(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(14, 0.3, seed=seed, directed=True)
    nx.set_edge_attributes(graph, {e: int(rng.integers(1 << 40)) for e in graph.edges}, "capacity")
    tails, heads, capacities = np.array(list(graph.edges(data="capacity"))).T
    pipes, supply = Network(14), 1 << 45
    pipes.add(
        tails, heads, capacities, start=rng.integers(2) * capacities * (tails == 0) * (heads == 13)
    )
    flow = pipes.route([supply, *[0] * 12, -supply])
    cut = capacities[flow.reached[tails] & ~flow.reached[heads]].sum()
    assert supply - flow.stuck == cut == nx.maximum_flow_value(graph, 0, 13)
