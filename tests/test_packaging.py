"""Installed outside the checkout, the main job runs on the example table."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT

# The install folder is made read-only, but a superuser could write there all the same.
PROGRAM = """
import sys

def refuse_writing(event, arguments):
    is_writing = event == "os.mkdir" or (event == "open" and arguments[1] not in ("r", None))
    if is_writing and str(arguments[0]).startswith(sys.argv[1]):
        raise PermissionError(arguments[0])

sys.addaudithook(refuse_writing)
import composer.cli, composer_plugins
assert all(module.__file__.startswith(sys.argv[1]) for module in (composer, composer_plugins))
composer.cli.main(sys.argv[2:])
"""


def call(*command, **options):
    ran = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_solves_the_example(source, tmp_path):
    copy, target = tmp_path / "copy", tmp_path / "site"
    for folder in ("composer", "plugins"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-build-isolation", "--no-index"],
    )
    if source == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, copy)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "--message", "Copy"]):
            call(*git, *step)
        requirement = f"git+{copy.as_uri()}"
    call(*pip, "install", *offline, "--no-compile", "--target", target, requirement)
    for folder in (ROOT / "composer", ROOT / "plugins" / "composer_plugins"):
        for module in folder.rglob("*.py"):
            assert (target / module.relative_to(folder.parent)).is_file(), module

    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables |= {"PYTHONPATH": str(target), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    program, where = (
        [sys.executable, "-B", "-c", PROGRAM, target],
        {"cwd": tmp_path, "env": variables},
    )
    for folder in [target, *(path for path in target.rglob("*") if path.is_dir())]:
        folder.chmod(0o555)
    call(*program, "example", "people.csv", **where)
    job = ["people.csv", "-k", "4", "--features", "age,hours", "-c", "privacy:min=100", "--json"]
    if (
        source == "git"
    ):  # It has the files of the wheel, so compiling them again would show nothing.
        assert "threshold" in call(*program, "plan", *job, **where)
        return
    assert min(json.loads(call(*program, "solve", *job, "--effort=fast", **where))["sizes"]) >= 100
    assert not list(target.rglob("*.nbi")) and list((tmp_path / "cache").rglob("*.nbi"))
