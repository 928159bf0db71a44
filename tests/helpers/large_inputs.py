"""Small inputs on the paths that large ones take."""

from composer.model import problem
from composer.search import site_selection
from composer.search.radius import subsample
from composer_plugins.privacy import gather


def all_large(monkeypatch, subsample_points):
    """Every input counts as large, and a subsample has about so many points."""
    monkeypatch.setattr(problem, "SAMPLE_SIZE", 0)
    monkeypatch.setattr(gather, "_MOST_EXACT_POINTS", 0)
    monkeypatch.setattr(site_selection, "_ALL_PAIRS", 0)
    monkeypatch.setattr(site_selection, "_QUICK_PAIRS", 0)
    monkeypatch.setattr(subsample, "_POINTS_PER_CLUSTER", 0)
    monkeypatch.setattr(subsample, "_MOST_POINTS", subsample_points)
    monkeypatch.setattr(subsample, "_MOST_COORDINATES", 2 * subsample_points)
