"""Pictures through matplotlib."""

from typing import Any

import numpy as np

from composer.io.extras import require_extra
from composer.model.answer import Answer
from composer.present.projection import COLORS, OUTLIER_COLOR, Picture, project
from composer.present.summary import headline
from composer.present.sweep import Sweep

_MOST_POINTS = 50_000
_MOST_NUMBERED = 30


def plot_clusters(answer: Answer, ax: Any = None) -> Any:
    return draw_picture(picture_of(answer), headline(answer), ax)


def picture_of(answer: Answer) -> Picture:
    return project(answer, _MOST_POINTS)


def draw_picture(picture: Picture, title: str, ax: Any) -> Any:
    if ax is None:
        ax = require_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[
            1
        ]
    (_draw_points if picture.regions is None else _draw_regions)(picture, ax)
    # Without parse_math, dollar signs in a column's name would be read as a formula.
    ax.set_xlabel(picture.axes[0], parse_math=False)
    ax.set_ylabel(picture.axes[1], parse_math=False)
    ax.set_title(title)
    if picture.aspect is not None:
        ax.set_aspect(picture.aspect, adjustable="datalim")
    return ax


def _draw_regions(picture: Picture, ax: Any) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    regions, ring = picture.regions or [], {"boxstyle": "circle", "facecolor": "white", "lw": 0}
    for label, inside, rings in regions:
        outline = Path.make_compound_path(*(Path(corners, closed=True) for corners in rings))
        color = COLORS[label % len(COLORS)] if label >= 0 else OUTLIER_COLOR
        ax.add_patch(PathPatch(outline, facecolor=color, edgecolor="white", linewidth=1))
        if label >= 0 and len(regions) <= _MOST_NUMBERED:
            ax.text(*inside, str(label), ha="center", va="center", size=8, weight="bold", bbox=ring)
    ax.autoscale_view()


def _draw_points(picture: Picture, ax: Any) -> None:
    served, palette = picture.labels >= 0, np.array(COLORS)
    area = float(np.clip(8_000 / len(served), 2, 30))
    colors = palette[picture.labels[served] % len(palette)].tolist()
    ax.scatter(*picture.points[served].T, s=area, c=colors or None, alpha=0.75, linewidths=0)
    if not served.all():
        ax.scatter(*picture.points[~served].T, s=25, c="black", marker="x", label="outlier")
        ax.legend()
    if len(picture.centers) > _MOST_NUMBERED:
        ax.scatter(*picture.centers.T, s=12, c="black", marker="+", linewidths=0.7)
    elif len(picture.centers):
        edges = palette[np.arange(len(picture.centers)) % len(palette)].tolist()
        ax.scatter(*picture.centers.T, s=190, c="white", edgecolors=edges, linewidths=2)
        for cluster, place in enumerate(picture.centers):
            ax.text(*place, str(cluster), ha="center", va="center_baseline", size=8, weight="bold")


def plot_sweep(sweep: Sweep) -> Any:
    figure = require_extra("matplotlib.figure", "plot", "This kind of chart").Figure(
        layout="constrained"
    )
    ax, places = figure.subplots(), sweep.places()
    ax.plot(places, sweep.series("cost"), "o-", color=COLORS[0], label="cost")
    ax.plot(places, sweep.series("lower_bound"), "s--", color=COLORS[1], label="lower bound")
    ticks = [step.value + f"\n{step.status}" * (step.guarantee is None) for step in sweep.steps]
    ax.set_xticks(places, ticks, parse_math=False)
    ax.set_xlabel(sweep.target, parse_math=False)
    ax.set_ylim(bottom=0)
    ax.legend()
    return figure
