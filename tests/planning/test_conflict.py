"""Proofs of infeasibility without distances, the constraints that conflict, and values that work."""

import math
import re

import numpy as np
import pytest

from composer import InfeasibleError, NoSolutionError, solve
from composer.api.building import build_task
from composer.api.request import Request
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.planning.conflict import prove_infeasible
from composer.planning.feasibility import FeasibilityOracle
from helpers import seeds
from helpers.brute import Case
from helpers.random_cases import random_case


def task_of(n, k, constraints):
    rows = np.arange(n)
    columns = {
        "sex": (rows % 5 < 2) * 1,
        "race": rows % 3,
        "team": rows // 5,
        "seven": rows * 0 + 7,
    }
    return build_task(Request(rows * 1.0, k, constraints=constraints, columns=columns))


def settled(task):
    return prove_infeasible(task, NoSolutionError("undecided"), Context(task.problem, []))


def suggestions(message):
    found = re.search(r"A valid clustering exists with (.*)\.$", message)
    return found[1].split(" or with ") if found else []


@pytest.mark.parametrize(
    ("k", "conflicting", "others", "expected"),
    [
        (
            5,
            ["capacity:max=150"],
            ["fair:by=sex,tolerance=0.2", "privacy:min=5"],
            ["capacity:max=200", "k=7"],
        ),
        (
            10,
            ["privacy:min=340", "capacity:max=400"],
            ["strong-privacy:by=sex,min=3"],
            ["privacy:min=333", "capacity:max=500"],
        ),
        (3, ["chromatic:by=team"], ["privacy:min=2"], ["k=5"]),
        (3, ["capacity:max=100/200/300"], [], ["capacity:max=500/200/300"]),
        (4, ["diversity:by=sex,l=3"], ["capacity:max=900"], ["diversity:by=sex,l=1.66"]),
        (
            4,
            ["fault-tolerant:copies=3", "weak-lower-bound:min=3,uses=2"],
            ["privacy:min=2"],
            ["fault-tolerant:copies=2", "weak-lower-bound:min=3,uses=3"],
        ),
        (
            8,
            ["strong-privacy:by=race,min.0=200,min.1=5", "representative:min=4"],
            [],
            ["strong-privacy:by=race,min.0=83,min.1=5", "representative:min=1"],
        ),
    ],
)
def test_the_conflict_is_named_with_the_nearest_values(k, conflicting, others, expected):
    message = str(settled(task_of(1000, k, [*others, *conflicting])))
    assert all(text in message for text in conflicting)
    assert not any(text in message for text in others)
    assert suggestions(message) == expected


def test_an_allowance_is_raised_and_a_key_that_is_not_set_is_offered():
    message = str(settled(task_of(1000, 5, ["capacity:max=190", "outliers:max=1%"])))
    assert suggestions(message) == ["capacity:max=198", "outliers:max=5%", "k=6"]
    message = str(settled(task_of(1001, 5, ["fair:by=sex", "capacity:max=300"])))
    assert "fair:by=sex,tolerance=0.01" in suggestions(message)


def test_a_value_that_ends_only_one_of_two_conflicts_promises_no_more():
    message = str(settled(task_of(1000, 4, ["capacity:max=200", "privacy:min=1001"])))
    assert "This clash ends with capacity:max=250" in message and not suggestions(message)


@pytest.mark.parametrize(
    ("n", "k", "constraints"),
    [
        (100_005, 4, ["fair:by=sex", "capacity:max=25004"]),
        (100_001, 4, ["capacity:max=175006,load=seven"]),
    ],
)
def test_what_counting_misses_is_proved_on_classes(n, k, constraints):
    task = task_of(n, k, constraints)
    cluster_range(task.problem)
    assert isinstance(settled(task), InfeasibleError)


def test_very_many_clusters_are_ruled_out_by_their_totals():
    task = task_of(100_000, None, ["privacy:min=8,load=seven", "capacity:max=13,load=seven"])
    assert cluster_range(task.problem)[0] > 50_000
    assert isinstance(settled(task), InfeasibleError)


def test_a_problem_with_a_solution_keeps_its_failure():
    assert str(settled(task_of(1000, 4, ["capacity:max=250"]))) == "undecided"


@pytest.mark.parametrize("seed", seeds(16))
def test_every_verdict_and_every_suggestion_holds(seed):
    case = random_case(seed, "center", least_constraints=3, with_plugins=False)
    task = build_task(Request(case.points, case.k, constraints=case.constraints, **case.arguments))
    verdict = FeasibilityOracle(Context(task.problem, []), 10.0).exists(task.problem)
    assert verdict == (case.optimum() < math.inf), case
    for change in suggestions(str(settled(task))):
        name = change.partition(":")[0]
        k = int(change[2:]) if change.startswith("k=") else case.k
        if k > 4:  # Too many clusterings to enumerate; a solution shows as much.
            assert Case(case.points, k, case.constraints, **case.arguments).solve(effort="fast")
            continue
        trials = [
            [*case.constraints[:at], change, *case.constraints[at + 1 :]]
            for at, text in enumerate(case.constraints)
            if text.startswith(name)
        ]
        optima = [
            Case(case.points, k, t, **case.arguments).optimum()
            for t in trials or [case.constraints]
        ]
        assert min(optima) < math.inf, (case, change)


def test_solve_explains():
    constraints = ["privacy:min=2", "capacity:max=3"]
    with pytest.raises(InfeasibleError, match=r"exists with capacity:max=5 or with k=4\.$"):
        solve(np.arange(10.0), 2, constraints=constraints)
