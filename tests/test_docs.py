"""The examples in the docs run. The pages on plugins, scikit-learn, Dask and the command line have
their tests beside those of their subject."""

import re
from pathlib import Path

import pytest

from helpers import ROOT
from helpers.terminal import run

PAGES = [
    "README.md",
    "docs/anonymize.md",
    "docs/examples.md",
    "docs/python.md",
    "docs/text.md",
    "docs/weak-lower-bounds.md",
]


def run_script(script):
    """The standard output of shell lines that write a file or call kcomposer."""
    for name, content in re.findall(r"cat > (\S+) <<END\n(.*?)END\n", script, re.S):
        Path(name).write_text(content)
    lines = [
        line for line in script.replace("\\\n", "").splitlines() if line.startswith("kcomposer ")
    ]
    return "".join(run(line.removeprefix("kcomposer ")).stdout for line in lines)


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|python|text)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    assert blocks
    names, printed = {}, ""
    for language, code in blocks:
        if language == "sh":
            printed = run_script(code)
        elif language == "python":
            exec(code, names)
        else:  # The figures may differ between machines, and the words may not.
            assert code.splitlines()[0] in printed


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)[)#]", page.read_text("utf-8")):
        assert target.startswith("http") or (page.parent / target).exists(), target
