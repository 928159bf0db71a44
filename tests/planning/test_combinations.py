"""Random sets of constraints, for every objective, against brute force."""

import numpy as np
import pytest

from helpers import seeds
from helpers.random_cases import OBJECTIVES, random_case


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", seeds(12))
def test_every_answer_is_valid_and_within_its_claims(seed, objective):
    case = random_case(seed, objective)
    # The searches take longest, so each seed runs them for two of the objectives.
    refines = (seed + OBJECTIVES.index(objective)) % 2
    for effort in ["fast"] + ["normal"] * refines:
        case.hold(effort=effort)
    may_fail = case.optimum() == np.inf or np.isinf(case.table).any()
    case.hold(route="search", effort="fast", may_fail=may_fail)
    if not case.is_free:
        for how in [{"route": "exact", "effort": "fast"}] + [{"effort": "exact"}] * refines:
            solution = case.hold(**how)
            assert solution is None or solution.optimal
