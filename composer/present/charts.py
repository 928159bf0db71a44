"""The report's pictures, as SVG."""

import numpy as np
from attrs import frozen

from composer.arrays import Floats
from composer.present.gauges import Gauge
from composer.present.markup import Markup, tag, ticks
from composer.present.projection import COLORS, OUTLIER_COLOR, Picture
from composer.present.sweep import Sweep
from composer.present.wording import number

_INK, _QUIET, _GRID, _ALLOWED = "#1d2430", "#5a6473", "#e6e9ee", "#dcefe0"
_MOST_NUMBERED, _MOST_RINGS = 40, 300
_MOST_BARS = 25
WIDE, NARROW = 920, 340
"""The widths of a picture, at which its text has its true size on a desktop and on a phone."""


def color(cluster: int) -> str:
    return COLORS[cluster % len(COLORS)]


@frozen
class _Axis:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return float(
            self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)
        )

    def marks(self, count: int) -> list[tuple[float, str]]:
        """Places and texts, with enough digits to differ."""
        depth = max(abs(self.low), abs(self.high)) / (self.high - self.low)
        digits = max(5, int(np.log10(depth)) + 3)
        return [(self(at), number(at, digits)) for at in ticks(self.low, self.high, count)]


def _svg(width: int, height: int, label: str, parts: list[Markup]) -> Markup:
    return tag(
        "svg",
        parts,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        role="img",
        aria_label=label,
        font_family="system-ui, sans-serif",
        font_size=12,
    )


def _text(x: float, y: float, text: str, anchor: str = "middle", **style: object) -> Markup:
    return tag("text", text, x=x, y=y, dy=".35em", text_anchor=anchor, **{"fill": _QUIET, **style})


def _line(
    x1: float, y1: float, x2: float, y2: float, stroke: str = _GRID, **style: object
) -> Markup:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, **style)


def _bar(start: float, end: float, y: float, height: float, fill: str, tip: str = "") -> Markup:
    tips = [tag("title", tip)] if tip else []
    return tag(
        "rect", tips, x=min(start, end), y=y, width=abs(end - start), height=height, fill=fill
    )


def _frame(
    x: _Axis, y: _Axis, x_marks: list[tuple[float, str]], names: tuple[str, str]
) -> list[Markup]:
    parts = []
    for at, text in x_marks:
        parts += [_line(at, y.start, at, y.end), _text(at, y.start + 14, text)]
    for at, text in y.marks(6):
        parts += [_line(x.start, at, x.end, at), _text(x.start - 8, at, text, "end")]
    middle = (y.start + y.end) / 2
    parts.append(_text((x.start + x.end) / 2, y.start + 44, names[0], fill=_INK))
    parts.append(_text(10, middle, names[1], fill=_INK, transform=f"rotate(-90 10 {middle:.0f})"))
    return parts


def scatter(picture: Picture, width: int = WIDE) -> Markup:
    is_wide = width == WIDE
    left, height, ring = (90, 545, 11) if is_wide else (72, 330, 8)
    everything, room = (
        np.vstack([picture.points, picture.centers]),
        np.array([width - left - 20.0, height - 65.0]),
    )
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    spans = np.ptp(everything, axis=0) * 1.1
    spans = np.where(
        spans > 1e-11 * abs(middle), spans, np.maximum(abs(middle) / 10, spans.max() or 1)
    )
    if picture.aspect is not None:
        reach = room / (1, picture.aspect)
        spans = reach * (spans / reach).max()
    x = _Axis(middle[0] - spans[0] / 2, middle[0] + spans[0] / 2, left, left + room[0])
    y = _Axis(middle[1] - spans[1] / 2, middle[1] + spans[1] / 2, 8 + room[1], 8)
    parts = _frame(x, y, x.marks(7 if is_wide else 4), picture.axes)
    if picture.regions is not None:
        return _svg(width, height, picture.caption, parts + _regions(picture, x, y))
    radius = float(np.clip(80 / np.sqrt(len(picture.points)), 1.6, 5)) * (1 if is_wide else 0.55)
    dots = [
        tag("circle", cx=x(across), cy=y(up), r=radius, fill=color(label))
        for (across, up), label in zip(picture.points, picture.labels, strict=True)
        if label >= 0
    ]
    parts.append(tag("g", dots, opacity="0.8"))
    for across, up in picture.points[picture.labels < 0]:
        cross = f"M{x(across) - 4:.1f} {y(up) - 4:.1f}l8 8m0 -8l-8 8"
        parts.append(tag("path", tag("title", "outlier"), d=cross, stroke=_INK, stroke_width=1.5))
    for cluster, (across, up) in enumerate(picture.centers if shows_centers(picture) else ()):
        place = {"cx": x(across), "cy": y(up), "stroke": color(cluster), "fill": "#fff"}
        if len(picture.centers) > _MOST_NUMBERED:
            parts.append(
                tag(
                    "circle", tag("title", f"cluster {cluster}"), r=2.5 if is_wide else 1.5, **place
                )
            )
        else:
            parts.append(tag("circle", r=ring, stroke_width=ring // 3, **place))
            parts.append(_text(x(across), y(up), str(cluster), fill=_INK, font_weight="bold"))
    return _svg(width, height, picture.caption, parts)


def shows_centers(picture: Picture) -> bool:
    """Very many rings would hide the points."""
    return picture.regions is None and len(picture.centers) <= _MOST_RINGS


def _regions(picture: Picture, x: _Axis, y: _Axis) -> list[Markup]:
    regions, areas, numbers = picture.regions or [], [], []
    for label, (across, up), rings in regions:
        outline = "".join(
            "M" + " ".join(f"{x(a):.1f} {y(b):.1f}" for a, b in ring) + "Z" for ring in rings
        )
        name, fill = (
            (f"cluster {label}", color(label)) if label >= 0 else ("outliers", OUTLIER_COLOR)
        )
        areas.append(tag("path", tag("title", name), d=outline, fill=fill, stroke="#fff"))
        if label >= 0 and len(regions) <= _MOST_NUMBERED:
            numbers.append(tag("circle", cx=x(across), cy=y(up), r=10, fill="#fff"))
            numbers.append(_text(x(across), y(up), str(label), fill=_INK, font_weight="bold"))
    return areas + numbers


def bars(gauge: Gauge, subject: int) -> tuple[Markup, int]:
    """A bar for each cluster over its allowed range, and how many; of many, only the tightest."""
    order = np.lexsort((-gauge.values[:, subject], gauge.slack()[:, subject]))
    shown = np.sort(order[:_MOST_BARS])
    values, low, high = (side[shown, subject] for side in (gauge.values, *gauge.bounds()))
    marks = np.concatenate([values, low, high, [0]])
    x = _Axis(np.nanmin(marks), np.nanmax(marks) * 1.06 or 1, 40, 245)
    parts = []
    for row, cluster in enumerate(shown):
        top, value = 2.0 + 18 * row, gauge.show(values[row])
        limits = [x(side[row]) for side in (low, high) if not np.isnan(side[row])]
        if limits:
            start = x.start if np.isnan(low[row]) else x(low[row])
            parts.append(
                _bar(start, x.end if np.isnan(high[row]) else x(high[row]), top, 18, _ALLOWED)
            )
        tip = f"cluster {cluster}: {value} ({gauge.range_at(cluster, subject)})"
        parts.append(_bar(x(0), x(values[row]), top + 4, 10, color(cluster), tip))
        parts += [_line(at, top, at, top + 18, _INK) for at in limits]
        parts += [
            _text(34, top + 9, str(cluster), "end"),
            _text(250, top + 9, value, "start", fill=_INK),
        ]
    return _svg(300, 6 + 18 * len(shown), gauge.subjects[subject], parts), len(shown)


def cost_beside_bound(cost: float, lower_bound: float, width: int = WIDE) -> Markup:
    x, parts = _Axis(0, cost or 1, 90, width - 100), []
    rows = ("cost", cost, COLORS[0]), ("lower bound", lower_bound, "#a9bfd9")
    for top, (name, value, fill) in zip((6.0, 32.0), rows, strict=True):
        parts += [_text(82, top + 10, name, "end"), _bar(x(0), x(value), top, 20, fill)]
        parts.append(_text(x(value) + 8, top + 10, number(value, 6), "start", fill=_INK))
    return _svg(width, 62, "The cost beside its lower bound", parts)


def sweep_lines(sweep: Sweep) -> Markup:
    places, costs = sweep.places(), sweep.series("cost")
    margin = np.ptp(places) * 0.06 or 1
    x = _Axis(places.min() - margin, places.max() + margin, 110, 900)
    y = _Axis(0, np.nan_to_num(costs).max() * 1.08 or 1, 380, 36)
    marks = [(x(at), step.value) for at, step in zip(places, sweep.steps, strict=True)]
    parts = [_bar(0, 920, 0, 440, "#fff")]
    parts += _frame(
        x, y, marks[:: len(marks) // 21 + 1], (sweep.target, f"cost ({sweep.objective})")
    )
    for at, step in zip(places, sweep.steps, strict=True):
        if step.guarantee is None:
            parts.append(_text(x(at), y.start - 12, step.status))
    series = (sweep.series("lower_bound"), "lower bound", 1, "5 4"), (costs, "cost", 0, "none")
    for values, name, place, dashes in series:
        style = {"stroke": COLORS[place], "stroke_width": 2, "stroke_dasharray": dashes}
        parts.append(tag("path", d=_path(x, y, places, values), fill="none", **style))
        for at, value in zip(places[~np.isnan(values)], values[~np.isnan(values)], strict=True):
            tip = tag("title", f"{name} {number(value, 6)}")
            parts.append(tag("circle", tip, cx=x(at), cy=y(value), r=4, fill=COLORS[place]))
        left = x.start + 90 * place
        parts.append(tag("path", d=f"M{left} 14h26", **style))
        parts.append(_text(left + 32, 14, name, "start", fill=_INK))
    return _svg(920, 440, f"Cost and lower bound as {sweep.target} varies", parts)


def _path(x: _Axis, y: _Axis, places: Floats, values: Floats) -> str:
    """A line that breaks where a value is missing."""
    follows = np.append(False, ~np.isnan(values[:-1]))
    return "".join(
        f"{'L' if joined else 'M'}{x(at):.1f} {y(value):.1f}"
        for at, value, joined in zip(places, values, follows, strict=True)
        if not np.isnan(value)
    )
