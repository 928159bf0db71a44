"""The runner in memory: what is planned runs, and plugins take part like the built-in parts."""

import math

import numpy as np
import pytest
from attrs import define, field

from composer import plan, solve
from composer.assignment.choices import Slots
from composer.assignment.exact import whole_program
from composer.assignment.radius.bisection import best_radius
from composer.assignment.sums.assigner import Assigner
from composer.model.context import Context
from composer.model.problem import Problem
from composer.plugin import Clustering, NotApplicable, Offer, Outcome, Partition, hookimpl, using
from composer.registry import installed
from composer.space.coordinates import CoordinateSpace

POINTS = np.random.default_rng(0).random((60, 2))


def test_fairlets_are_planned_only_on_bases_that_take_their_leaders():
    how = {"constraints": ["fair:by=g"], "columns": {"g": np.arange(60) % 2}, "route": "fairlet"}
    routes = plan(POINTS, 3, **how)
    assert "neighbours" not in [
        route.base for route in plan(POINTS, 3, **how | {"route": None}) if route.route == "fairlet"
    ]
    assert solve(POINTS, 3, effort="fast", **how).factor == routes[0].factor


@define(slots=False)
class Refiner:
    name = route = "refiner"
    costs_seen: list = field(factory=list)

    def offer(self, problem):
        return Offer(None, refines=True)

    def run(self, problem, context):
        self.costs_seen.append(context.cost)
        return Outcome(Clustering(np.array([1]), np.zeros(3, int)), None)

    @hookimpl
    def kcomposer_bases(self):
        return [self]


@pytest.mark.parametrize("effort, costs_seen, cost", [("fast", [], 2), ("normal", [2], 1)])
def test_any_base_can_offer_to_refine(effort, costs_seen, cost):
    with using(refiner := Refiner()):
        found = solve([0, 1, 2], 1, effort=effort)
    assert (refiner.costs_seen, found.cost, found.factor) == (costs_seen, cost, 2)


@define(slots=False)
class Partitioner:
    """It passes every problem on, or else sends all points to the first center."""

    name = "mine"
    passes_on: bool
    stages: list = field(factory=list)

    def partition(self, problem, centers, context, may_close, below):
        self.stages.append(context.stage)
        if self.passes_on:
            raise NotApplicable("it only watches")
        return Partition(Clustering(centers, np.zeros(problem.n_points, int)), 0.0, False)

    @hookimpl
    def kcomposer_partitioners(self):
        return [self]


def test_a_partition_algorithm_is_asked_during_refinement_too():
    expected = solve(POINTS, 4, constraints=["capacity:max=16"])
    with using(mine := Partitioner(passes_on=True)):
        found = solve(POINTS, 4, constraints=["capacity:max=16"])
    assert "refining" in mine.stages and found.cost == expected.cost


@pytest.mark.parametrize("objective", ["center", "median"])
def test_the_engines_ask_a_plugin_once_and_take_only_a_proof_where_one_is_due(objective):
    problem, centers = Problem(CoordinateSpace(POINTS, "euclidean"), 3, objective), np.arange(3)
    slots = Slots.at(problem, centers)
    with using(mine := Partitioner(passes_on=False)):
        context = Context(problem, installed().partitioners)
        if problem.is_radius:
            found = best_radius(problem, slots, context)
        else:
            found = Assigner(problem, context).partition(slots)
        assert not found.clustering.labels.any() and not found.proved
        assert whole_program(problem, slots, context).proved
        mine.passes_on, mine.stages = True, []
        assert context.partition(problem, centers).cost < math.inf and len(mine.stages) == 1
