"""HTML and SVG. Only this module makes Markup, and it escapes every other string."""

import html
import math
from collections.abc import Iterable, Sequence

from composer.present.wording import printable


class Markup(str):
    """Text that is safe to put in a page as it is."""


def tag(name: str, *children: str | Iterable[str], **attributes: object) -> Markup:
    """An element. In an attribute's name, _ stands for -; a last one is dropped, as in class_."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(_attribute(value))}"'
        for key, value in attributes.items()
    )
    parts = (part for child in children for part in ([child] if isinstance(child, str) else child))
    return Markup(f"<{name}{settings}>{''.join(map(_escaped, parts))}</{name}>")


def table(rows: Sequence[Sequence[str]], class_: str) -> Markup:
    """The first row has the column names."""
    head = tag("thead", tag("tr", (tag("th", cell) for cell in rows[0])))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows[1:]))
    return tag("div", tag("table", head, body, class_=class_), class_="scrolls")


def page(title: str, body: Iterable[str]) -> str:
    """A page that loads nothing and runs nothing."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
        f"{tag('title', title)}\n<style>{_STYLE}</style></head>\n"
        f"{tag('body', tag('main', body))}</html>\n"
    )


def ticks(low: float, high: float, count: int = 5) -> list[float]:
    """Round numbers from `low` to `high`."""
    if not (rough := (high - low) / count) > 0:
        return [low]
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * times for times in (1, 2, 5, 10) if unit * times >= rough * 0.9)
    return [step * at for at in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _attribute(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)


def _escaped(text: str) -> str:
    return text if isinstance(text, Markup) else html.escape(printable(text))


_STYLE = """
body { margin: 0; background: #f6f7f9; color: #1d2430; font: 15px/1.5 system-ui, sans-serif }
main { max-width: 960px; margin: 0 auto; padding: 24px 16px 48px; overflow-wrap: anywhere }
h1 { font-size: 26px; line-height: 1.25; margin: 0 }
h2 { font-size: 18px; margin: 0 0 8px }
h3 { font-size: 15px; margin: 16px 0 0; font-family: ui-monospace, monospace }
p, ul { margin: 4px 0 }
section { background: #fff; border: 1px solid #e0e4ea; border-radius: 8px; margin-top: 16px;
  padding: 16px 20px; break-inside: avoid }
.quiet, figcaption { color: #5a6473; font-size: 14px }
.scrolls { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: 3px 20px 3px 0; text-align: left; vertical-align: top }
.figures { min-width: 60% }
.figures th, .figures td { text-align: right; border-bottom: 1px solid #eceff3; white-space: nowrap }
.swatch { display: inline-block; width: 10px; height: 10px; border-radius: 50%; margin-left: 8px }
.panels { display: grid; gap: 4px 24px; margin-top: 8px;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 280px), 1fr)) }
figure { margin: 0 }
svg { display: block; width: 100%; height: auto }
.scrolls svg { min-width: 760px }
.narrow { display: none; max-width: 480px }
@media screen and (max-width: 720px) {
  .wide { display: none }
  .narrow { display: block }
  main { padding: 16px 8px }
  section { padding: 12px }
  th, td { padding-right: 10px }
  .figures { font-size: 13px }
}
"""
