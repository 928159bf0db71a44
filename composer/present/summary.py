"""The summary for a person. The report shows the same facts."""

from composer.model.answer import GAP_NOT_CLOSED, Answer
from composer.present.gauges import tightest
from composer.present.results import center_ids, center_rows
from composer.present.wording import aligned, counted, gap, number

_MOST_CLUSTERS = 25
_MOST_FEATURES = 6
# Under this share of the cost, a bound says more about the proof than about the answer.
_WEAK_BOUND = 0.8
_MEANINGS = {
    "center": "the largest distance to a center",
    "median": "the sum of distances to the centers",
    "means": "the sum of squared distances to the centers",
    "facility": "the sum of distances and opening costs",
    "count": "the number of open sites",
    "cover": "the points that are left out",
}


def summarize(answer: Answer, with_constraints: bool = True) -> str:
    parts = [[headline(answer)], aligned(facts(answer), left=(0, 1))]
    if with_constraints and any(demand.constraint for demand in answer.task.problem.demands):
        parts.append(aligned([("constraint", "at its tightest"), *constraint_rows(answer)], (0, 1)))
    if count := len(answer.clustering.centers):
        parts.append(aligned(cluster_rows(answer, _MOST_CLUSTERS)))
        if count > _MOST_CLUSTERS:
            parts[-1].append(further_clusters(answer, _MOST_CLUSTERS))
    return "\n\n".join("\n".join(lines) for lines in parts)


def headline(answer: Answer) -> str:
    n_points, count = answer.task.data.n_points, len(answer.clustering.centers)
    text = f"{counted(n_points, 'point')} in {counted(count, 'cluster')}"
    if outliers := answer.clustering.n_unserved:
        text += f", with {counted(outliers, 'outlier')}"
    return text + (" (interrupted: the best found so far)" if answer.interrupted else "")


def cost_meaning(answer: Answer) -> str:
    problem, layout = answer.task.problem, answer.task.layout
    is_cosine = problem.space.is_spherical
    meaning, power = _MEANINGS[problem.objective], problem.power / (2 if is_cosine else 1)
    if problem.is_coverage:
        return meaning + ", weighted" * (problem.weights is not None)
    if is_cosine:
        meaning = meaning.replace("squared ", "").replace("distance", "cosine distance")
    if power != 1 and problem.objective != "means":
        meaning += f", each to the power {power:g}"
    if problem.weights is not None:
        meaning += ", weighted"
    if layout is not None and layout.metric == "haversine":
        return f"{meaning}, with distances in km"
    is_scaled = layout is not None and bool((layout.spread != 1).any())
    return f"{meaning}, in scaled units" if is_scaled else meaning


def facts(answer: Answer) -> list[tuple[str, str]]:
    guarantee, problem = answer.guarantee, answer.task.problem
    others = "assignment to these centers" if guarantee.route == "assign" else "solution"
    excess = gap(guarantee.cost, guarantee.lower_bound)
    verdict = f"at most {excess} above the optimum" if excess else "unknown: no bound is proved"
    route = f"{guarantee.route}, with no proved factor"
    if guarantee.factor is not None:
        route = f"{guarantee.route}, with factor {number(guarantee.factor, 4)}"
        if problem.is_loosened:
            route += " (against the strict problem; the bound and gap are for the loosened one)"
    return [
        ("cost", f"{number(guarantee.cost, 6)} ({cost_meaning(answer)})"),
        ("lower bound", f"{number(guarantee.lower_bound, 6)} (no {others} costs less)"),
        ("gap", "none: this is optimal" if guarantee.optimal else verdict),
        *_weak_bound(answer),
        ("route", route),
    ]


def _weak_bound(answer: Answer) -> list[tuple[str, str]]:
    guarantee = answer.guarantee
    if guarantee.optimal or guarantee.lower_bound >= _WEAK_BOUND * guarantee.cost:
        return []
    text = "the bound is weak here, which says nothing against the answer"
    # A run that was meant to close the gap, or was cut short, has a note on why it did not.
    if not any(note.startswith(GAP_NOT_CLOSED) for note in answer.notes):
        text += "; --effort thorough can raise it"
    return [("proof", text)]


def constraint_rows(answer: Answer) -> list[tuple[str, str]]:
    clusters = answer.task.view(answer.clustering)
    demands = [demand for demand in answer.task.problem.demands if demand.constraint]
    return [(str(demand), tightest(demand, clusters)) for demand in demands]


def cluster_rows(answer: Answer, most: int) -> list[tuple[str, ...]]:
    """The column names, then the first clusters."""
    clustering, layout = answer.clustering, answer.task.layout
    space = answer.task.problem.space
    radii = space.to_user_units(clustering.radii(space))
    columns = [
        ["cluster", *map(str, range(len(radii))[:most])],
        ["size", *map(number, clustering.sizes()[:most])],
        ["radius", *map(number, radii[:most])],
    ]
    if (sites := center_rows(answer)) is not None:
        columns.append(["center", *map(str, sites[:most])])
    if (ids := center_ids(answer)) is not None:
        columns.append([answer.task.data.sites.id_column or "", *ids[:most].fill_null("")])
    if (
        layout is not None
        and not layout.is_packed
        and (centers := answer.center_coordinates) is not None
    ):
        for name, values in zip(layout.features[:_MOST_FEATURES], centers[:most].T, strict=False):
            columns.append([name, *(number(value, 6) for value in values)])
    return list(zip(*columns, strict=True))


def further_clusters(answer: Answer, shown: int) -> str:
    sizes = answer.clustering.sizes()[shown:]
    return f"… and {len(sizes):,} more, of {number(sizes.min())} to {number(sizes.max())} points"
