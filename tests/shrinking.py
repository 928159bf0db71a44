"""Small inputs on the paths that large ones take."""

from composer.model import problem
from composer.refine import sites
from composer.refine.radius import likeness
from composer_plugins.privacy import gather


def all_large(monkeypatch, likeness_points):
    """Every input counts as large, and a likeness has about so many points."""
    monkeypatch.setattr(problem, "SAMPLE_SIZE", 0)
    monkeypatch.setattr(gather, "_MOST_EXACT_POINTS", 0)
    monkeypatch.setattr(sites, "_ALL_PAIRS", 0)
    monkeypatch.setattr(likeness, "_POINTS_PER_CLUSTER", 0)
    monkeypatch.setattr(likeness, "_MOST_POINTS", likeness_points)
    monkeypatch.setattr(likeness, "_MOST_COORDINATES", 2 * likeness_points)
