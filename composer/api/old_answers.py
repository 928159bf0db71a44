"""The answer inside a pickle of version 0.1.0, built anew from its stored fields."""

from typing import Any

from composer import plugin
from composer.model.answer import Answer, Guarantee, Layout, Task
from composer.model.clustering import Clustering, Data
from composer.model.constraint import fill_in_new_keys
from composer.model.numerals import Numerals
from composer.model.problem import Demand, Problem
from composer.model.rules import Rule
from composer.model.table import Groups, Table
from composer.old_names import stored
from composer.space.base import Space
from composer.space.coordinates import CoordinateSpace
from composer.space.matrix import MatrixSpace

_RULE_FIELDS = {
    "ApartRule": "pairs",
    "BarredRule": "pairs",
    "CenterRule": "low high groups",
    "GroupRule": "groups low high",
    "ShareRule": "groups low high below above",
    "SizeRule": "low high load per",
    "TogetherRule": "pairs",
    "UnservedRule": "most",
    "UsesRule": "least most",
}


def rebuild_answer(pickled: object) -> Answer:
    old = stored(pickled)
    task, data = stored(old.task), stored(stored(old.task).data)
    layout = task.layout and Layout(
        **_pick(task.layout, "features metric points sites shift spread")
    )
    tables = Data(data.n_points, data.k, _table(data.points), _table(data.sites))
    return Answer(
        Task(_problem(task.problem), tables, layout, tuple(map(str, task.notes))),
        Clustering(**_pick(old.clustering, "centers labels memberships")),
        Guarantee(**_pick(old.guarantee, "cost lower_bound factor route optimal chain")),
        tuple(map(str, old.notes)),
        old.interrupted,
    )


def _pick(pickled: object, names: str) -> dict[str, Any]:
    old = stored(pickled)
    return {name: getattr(old, name) for name in names.split()}


def _table(pickled: object) -> Table:
    return Table(
        numerals=Numerals(**_pick(stored(pickled).numerals, "mark is_stated doubts_points")),
        **_pick(pickled, "n_rows columns lines origins id_column frame"),
    )


def _problem(pickled: object) -> Problem:
    old = stored(pickled)
    return Problem(
        space=_space(old.space),
        demands=tuple(map(_demand, old.demands)),
        **_pick(pickled, "k objective power weights opening_costs reuse_sites free_centers"),
    )


def _space(pickled: object) -> Space:
    old = stored(pickled)
    if hasattr(old, "_inner"):  # It had forbidden pairs, which the answer does not use.
        return _space(old._inner)
    if hasattr(old, "matrix"):
        return MatrixSpace(old.matrix, **_pick(pickled, "sites_are_points is_metric"))
    sites = None if old.sites_are_points else old.site_coordinates
    return CoordinateSpace(old.coordinates, old.metric, sites)


def _demand(pickled: object) -> Demand:
    old = stored(pickled)
    fill_in_new_keys(old.constraint)
    strict = old.strict_rules and tuple(map(_rule, old.strict_rules))
    return Demand(old.constraint, tuple(map(_rule, old.rules)), strict)


def _rule(pickled: object) -> Rule:
    name = next(kind.__name__ for kind in type(pickled).__mro__ if kind.__name__ in _RULE_FIELDS)
    fields = _pick(pickled, _RULE_FIELDS[name])
    if fields.get("groups") is not None:
        fields["groups"] = Groups(**_pick(fields["groups"], "codes names column"))
    return getattr(plugin, name)(**fields)
