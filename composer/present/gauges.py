"""Each rule's values beside its bounds, and where a constraint is tightest."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from scipy import sparse

from composer.arrays import Floats
from composer.model import rules as vocabulary
from composer.model.clustering import Clusters
from composer.model.problem import Demand
from composer.model.rules import GroupRule, Rule, ShareRule, SizeRule
from composer.model.table import Groups
from composer.present.wording import counted, number, percent

_MOST_CELLS = 2_000_000


@frozen(eq=False)
class Gauge:
    """Clusters × subjects: what each cluster holds, and the bounds on that."""

    values: Floats
    low: Floats
    high: Floats
    subjects: Sequence[str]
    """What is counted, as in "points with sex = Female"."""
    is_share: bool = False

    def show(self, value: float) -> str:
        return percent(value) if self.is_share else number(value)

    def slack(self) -> Floats:
        """The distance to the nearer bound, relative to it; infinite where nothing is bounded."""
        low, high = self.bounds()
        with np.errstate(all="ignore"):
            above = (self.values - low) / np.maximum(abs(low), 1e-9)
            below = (high - self.values) / np.maximum(abs(high), 1e-9)
        return np.nan_to_num(np.fmin(above, below), nan=np.inf, posinf=np.inf)

    def bounds(self) -> tuple[Floats, Floats]:
        """With NaN for a bound that anything would meet."""
        low, high = (np.broadcast_to(side, self.values.shape) for side in (self.low, self.high))
        is_void = np.isinf(low) | ((low <= 0) & (self.values >= 0).all())
        ceiling = 1 if self.is_share else np.inf
        return np.where(is_void, np.nan, low), np.where(high >= ceiling, np.nan, high)

    def range_at(self, cluster: int, subject: int) -> str:
        low, high = (side[cluster, subject] for side in self.bounds())
        return _range(*(None if np.isnan(side) else self.show(side) for side in (low, high)))


def gauge(rule: Rule, clusters: Clusters) -> Gauge | None:
    """For the rules that bound what a cluster holds."""
    if isinstance(rule, SizeRule):
        held = clusters.sizes if rule.load is None else clusters.totals(rule.load)
        low, high = np.broadcast_arrays(rule.low, rule.high)
        if rule.per == "site":
            low, high = low[clusters.center_indices], high[clusters.center_indices]
        subject = "points" if rule.load is None else "load"
        return Gauge(held[:, None], low.reshape(-1, 1), high.reshape(-1, 1), [subject])
    if not isinstance(rule, GroupRule | ShareRule):
        return None
    count = len(rule.groups.names)
    low, high = (np.broadcast_to(np.array(side, float), count) for side in (rule.low, rule.high))
    sizes = np.maximum(clusters.sizes, 1e-9)[:, None]
    counts = _counts(clusters, rule.groups)
    shown = np.arange(count)
    if len(clusters) * count > _MOST_CELLS:  # Only those that can be the tightest.
        fullest = (counts / sizes if isinstance(rule, ShareRule) else counts).max(axis=0).toarray()
        nearest = np.argsort(-fullest.ravel() / np.maximum(high, 1e-9))[:20]
        shown = np.union1d(nearest, np.flatnonzero(low > 0))
    held, low, high = counts[:, shown].toarray(), low[shown], high[shown]
    names = [f"{rule.groups.column} = {rule.groups.names[at]}" for at in shown]
    if isinstance(rule, GroupRule):
        return Gauge(held, low, high, [f"points with {name}" for name in names])
    below, above = (
        np.broadcast_to(side, count)[shown] / sizes for side in (rule.below, rule.above)
    )
    return Gauge(held / sizes, low - below, high + above, names, is_share=True)


def _counts(clusters: Clusters, groups: Groups) -> sparse.csc_array:
    held = clusters.memberships.tocoo()
    codes = groups.codes[held.row]
    cells = held.col[codes >= 0], codes[codes >= 0]
    return sparse.csc_array((held.data[codes >= 0], cells), (len(clusters), len(groups.names)))


def tightest(demand: Demand, clusters: Clusters) -> str:
    """Where a valid clustering comes nearest to breaking a constraint."""
    if not len(clusters):
        return "there is no cluster"
    gauges = [found for rule in demand.stated if (found := gauge(rule, clusters))]
    remarks = [remark for rule in demand.stated if (remark := _remark(rule, clusters))]
    if gauges:
        found = min(gauges, key=lambda found: found.slack().min(initial=np.inf))
        if np.isfinite((slack := found.slack()).min(initial=np.inf)):
            at, subject = map(int, np.unravel_index(slack.argmin(), slack.shape))
            value, name = found.show(found.values[at, subject]), found.subjects[subject]
            name = name.replace("points", "point", 1) if value == "1" else name
            held = f"a load of {value}" if name == "load" else f"{value} {name}"
            remarks.insert(
                0, f"cluster {clusters.names[at]} has {held} ({found.range_at(at, subject)})"
            )
    return "; ".join(dict.fromkeys(remarks)) or "met"


def _remark(rule: Rule, clusters: Clusters) -> str | None:
    match rule:
        case vocabulary.UnservedRule():
            return f"{counted(clusters.n_unserved, 'point')} left out (at most {rule.most:,})"
        case vocabulary.CenterRule():
            return _centers(rule, clusters)
        case vocabulary.UsesRule():
            uses = clusters.uses[clusters.labels >= 0]
            least, most = uses.min(), uses.max()
            start = "" if np.isclose(least, most) else f"{number(least)} to "
            return f"a point is in {start}{counted(round(most, 6), 'cluster')}"
        case vocabulary.ApartRule():
            return f"{counted(len(rule.pairs), 'pair')} kept apart"
        case vocabulary.TogetherRule():
            return f"{counted(len(rule.pairs), 'pair')} kept together"
        case vocabulary.ConnectedRule():
            return "each cluster is in one piece"
        case vocabulary.BarredRule():
            return f"{counted(len(rule.pairs), 'barred pair')} avoided"
        case vocabulary.StrataRule():
            return f"{len(rule.groups.names):,} kept apart by {rule.groups.column}"
        case vocabulary.BalanceRule():
            return f"sizes of {number(clusters.sizes.min())} to {number(clusters.sizes.max())}"
        case vocabulary.ReachRule():
            distances = clusters.distances
            limits = np.broadcast_to(rule.limits, len(distances))
            at = np.where(clusters.labels < 0, -np.inf, distances - limits).argmax()
            return f"a point is {number(distances[at])} away (at most {number(limits[at])})"
        case vocabulary.KeptRule():
            idle = np.setdiff1d(rule.sites, clusters.center_indices)
            which = f"; idle: {clusters.data.sites.where(idle)}" if len(idle) else ""
            return f"{counted(len(rule.sites), 'site')} kept{which}"
        case vocabulary.BudgetRule():
            total = rule.costs[np.unique(clusters.open_sites)].sum()
            return f"the open sites come to {number(total)} (at most {number(rule.high)})"
        case vocabulary.ExclusionRule():
            return f"{counted(len(rule.pairs), 'pair')} of sites never both open"
        case vocabulary.SpacingRule() if len(clusters.open_sites) > 1:
            gap = clusters.site_gaps[0].min()
            return f"two sites are {number(gap)} apart (at least {number(rule.least)})"
    return None


def _centers(rule: vocabulary.CenterRule, clusters: Clusters) -> str:
    counts, names = np.array([len(clusters)]), [""]
    if (groups := rule.groups) is not None:
        counts = np.bincount(
            groups.codes[clusters.center_indices] + 1, None, len(groups.names) + 1
        )[1:]
        names = [f" with {groups.column} = {name}" for name in groups.names]
    found = Gauge(counts[None, :].astype(float), rule.low, rule.high, names)
    at = int(found.slack().argmin())
    return f"{counted(counts[at], 'center')}{names[at]} ({found.range_at(0, at)})"


def _range(low: str | None, high: str | None) -> str:
    if low is None or high is None:
        return f"at least {low}" if low else f"at most {high}" if high else "any number"
    return f"exactly {low}" if low == high else f"{low} to {high}"
