"""The tuning values of the local search. Costs are in units of a typical point's cost."""

from attrs import frozen


@frozen
class Tuning:
    # A descent.
    stiffness: float = 3.0
    """Of a row, in changes of price that move one point across a boundary."""
    weight: float = 1.0
    """The first price of a violation, in the same unit."""
    firm_weight: float = 1e4
    """That price is so many times higher from a state that is nearly valid."""
    growth: float = 2.0
    """Of that price, in each round that the violation lasts."""
    heat: float = 0.5
    """The temperature at which units are shaken, for squares in the plane."""
    tolerance: float = 1e-4
    """A center that gains less than this part of its cluster's cost wakes no neighbour."""
    site_tries: int = 8
    start_rounds: int = 60
    """Of prices, in a descent on all the clusters."""
    start_repair_rounds: int = 300

    # A trial.
    price_rounds: int = 3
    repair_rounds: int = 10
    small_cluster: int = 20
    most_patience: float = 4.0
    """In larger clusters prices settle more slowly, so both numbers grow, by up to this factor."""
    hope: float = 2.0
    """It ends when this many more rounds like the last would not make it acceptable."""
    heat_odds: float = 0.15
    open_odds: float = 0.3
    """Of opening or closing a center. What these two and `relocate_odds` leave moves centers."""
    relocate_odds: float = 0.3
    price_step: float = 0.3
    """The price of a center changes by this part over one trial for each cluster."""
    first_temperature: float = 0.03
    """In parts of the cost of the trial's first cluster."""
    last_temperature: float = 0.002

    # Regions.
    fewest_to_split: int = 40
    """With fewer clusters, each stream searches all of them."""
    region_size: int = 256
    most_rounds: int = 24

    # Connected clusters.
    border_heat: float = 1.0
    """The temperature at which moves across borders are annealed."""
    border_heat_odds: float = 0.3
    annealing_part: float = 0.3
    """Of the time for starts, for each."""
    border_rounds: float = 40.0
    """The most rounds of annealing, for each square root of the number of units."""

    # A radius.
    first_cut: float = 0.2
    """The target is this part under the best radius."""
    last_cut: float = 0.02
    radius_price_rounds: int = 8
    radius_trials: float = 20.0
    """For each cluster, between two changes of the target."""
    radius_focus: int = 6
    """A trial starts at the costliest of up to this many clusters."""
    radius_penalty: float = 5.0
    """What a point beyond the target pays at first, in squares of the target."""
    radius_growth: float = 2.5
    """Of the penalty of a point that stays beyond the target."""
    radius_decay: float = 0.95


TUNING = Tuning()
