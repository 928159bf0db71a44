"""The estimated seconds of these plugins' routes, on one core, for `Offer.seconds`."""

# For each pair of a point and a site or a center.
DISTANCE = 2e-9
CENTER_COSTS = 1e-8
DENSE_SITES = 2e-8
LOCAL_SEARCH = 3e-8
DUAL_FITTING = 1.5e-7
PRIMAL_DUAL = 1.6e-7
GREEDY_COVER = 2e-7
ASSIGNMENT = 5e-7
# For each point.
SPLIT = 2e-6


def site_costs(pairs: int, per_pair: float) -> float:
    return 0.002 + per_pair * pairs


def coreset_cover(size: int, n_sites: int, n_points: int) -> float:
    return 0.001 + GREEDY_COVER * size * n_sites + DISTANCE * size * n_points


def gather(size: int, distances: int) -> float:
    return 1e-7 * size**2 + DISTANCE * distances


def uniform_capacity(pairs: int, assignments: float) -> float:
    return 0.01 + 1.5e-7 * pairs + ASSIGNMENT * assignments


def monarch(pairs: int, variables: float) -> float:
    return 0.03 + 1.5e-7 * pairs + 1e-5 * variables


def fairlets(n_points: int) -> float:
    return 0.02 + 3e-7 * n_points**2


def fair_rounding(pairs: int, counts: int) -> float:
    return 0.02 + 1e-6 * pairs + (counts / 150) ** 2


def matching(distances: float, options: int) -> float:
    return 0.005 + 2e-8 * distances + 2e-6 * options


def backbone(k: int, n_places: int, options: int) -> float:
    return 0.01 + 1e-7 * k * n_places + 2e-8 * k * options
