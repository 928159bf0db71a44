"""Run the benchmarks beside their peers, and write the results into docs/benchmarks.md."""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

import dask_scale
import planted
import proved
import radius
import records
import regions
import sums
import text
from harness import Bench

DOCS = Path(__file__).parent.parent / "docs"
# A section's docstring is its heading.
ON_GENERATED_DATA = [
    radius.start_up,
    radius.radius_at_scale,
    sums.means_at_scale,
    proved.sums_on_generated_data,
    sums.microaggregation_at_scale,
    text.text,
    planted.planted,
    regions.regions,
    dask_scale.on_dask,
]
ON_PUBLIC_DATA = [
    radius.adult_radius,
    radius.summaries,
    radius.p_center,
    sums.bounded_means,
    sums.p_median,
    proved.sums_on_public_data,
    proved.radii_under_capacities,
    sums.microaggregation,
    records.records,
    records.thorough_records,
    records.many_centers,
]


def table(rows):
    lines = ["| case | measured | target | met |", "| --- | --- | --- | --- |"]
    for row in rows:
        verdict = {True: "yes", False: "**no**", None: ""}[row.is_met]
        lines.append(f"| {row.case} | {row.figure} | {row.target} | {verdict} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def write_section(section, rows):
    """Replace the table under the section's heading."""
    page = DOCS / "benchmarks.md"
    pattern = rf"(### {re.escape(section.__doc__)}\n\n)(?:\|.*\n)*"
    written, found = re.subn(pattern, lambda match: f"{match[1]}{rows}\n", page.read_text())
    if not found:
        sys.exit(f"{page} has no heading '### {section.__doc__}'.")
    page.write_text(written)


def draw_chart():
    """Every row of the page that compares a time with a peer's."""
    import matplotlib.pyplot as plt

    pattern = r"^\| (.*?) \| .* s, ([\d.e+]+) times as fast as `(.*?)`"
    rows = re.findall(pattern, (DOCS / "benchmarks.md").read_text(), re.MULTILINE)[::-1]
    if not rows:
        return
    plt.rcParams |= {"svg.hashsalt": "kcomposer", "font.size": 9}
    figure, axes = plt.subplots(figsize=(9, 0.9 + 0.26 * len(rows)), layout="constrained")
    for peer in dict.fromkeys(row[2] for row in rows[::-1]):
        at = [position for position, row in enumerate(rows) if row[2] == peer]
        ratios = [float(rows[position][1]) for position in at]
        bars = axes.barh(at, [ratio - 1 for ratio in ratios], left=1, label=peer)
        axes.bar_label(bars, [f"{ratio:g}×" for ratio in ratios], padding=3)
    axes.set_yticks(range(len(rows)), [row[0].replace("`", "") for row in rows])
    axes.set(xscale="log", xlabel="the peer's time over kcomposer's")
    axes.margins(x=0.12, y=0.02)
    axes.axvline(1, color="black", linewidth=0.8)
    figure.legend(loc="outside lower right", ncols=4, frameon=False)
    figure.savefig(DOCS / "benchmarks.svg", metadata={"Date": None, "Creator": None})


def main():
    sections = {section.__name__: section for section in ON_GENERATED_DATA + ON_PUBLIC_DATA}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds data/ and reference/")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has the peers")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--stride", type=int, default=1, help="run every so many of the records")
    arguments = parser.parse_args()
    bench = Bench(arguments.data, arguments.peer_python, arguments.stride)
    failed = []
    for section in map(sections.get, arguments.only):
        print(f"\n{section.__doc__} ({time.strftime('%X')})", flush=True)
        if section in ON_PUBLIC_DATA and bench.data is None:
            print("Note: skipped, since it needs --data.")
            continue
        try:
            write_section(section, table(section(bench)))
        except subprocess.CalledProcessError:  # The job has said why, and the others take hours.
            failed.append(section.__name__)
    draw_chart()
    if failed:
        sys.exit(f"A job failed, so these sections keep their old tables: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
