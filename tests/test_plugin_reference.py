"""docs/plugin-reference.md lists real members, and the built-in plugins use no others."""

import ast
import re

import numpy as np
import pytest
from scipy import sparse

from composer import plugin
from helpers import ROOT

PAGE = (ROOT / "docs" / "plugin-reference.md").read_text("utf-8")
GUIDE = (ROOT / "docs" / "plugins.md").read_text("utf-8")
PUBLIC = {
    name: set(re.findall(r"`(\w+)", " ".join(re.findall(r"^\| (`.*?) \|", body, re.M)))) - {"len"}
    for name, body in re.findall(r"^### (\w+)\n(.*?)(?=^##)", PAGE, re.M | re.S)
}
# What a variable or an attribute of this name holds, throughout the plugins.
HOLDS = {name.lower(): name for name in PUBLIC} | {"book": "Rulebook", "among": "Space"}
del HOLDS["table"], HOLDS["groups"], HOLDS["data"]  # These are also arrays.


def parsed(folder):
    return {path: ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py")}


def members(trees):
    """By the name of each class. The kinds of rule count as one."""
    found = {}
    for node in (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)):
        names = found.setdefault("Rule" if node.name.endswith("Rule") else node.name, set())
        names |= {part.name for part in node.body if isinstance(part, ast.FunctionDef)}
        stored = [part for part in node.body if isinstance(part, ast.Assign | ast.AnnAssign)]
        names |= {ast.unparse(part).split()[0].strip(":") for part in stored}
        attributes = (part for part in ast.walk(node) if isinstance(part, ast.Attribute))
        names |= {part.attr for part in attributes if isinstance(part.ctx, ast.Store)}
    return found


CORE, PLUGINS = members(parsed("composer").values()), parsed("plugins")
# Where the name of its holder says nothing, a member may be that of any class that has one so named.
PRIVATE = set().union(*(CORE[name] for name in PUBLIC))
PRIVATE -= set().union(*PUBLIC.values(), *members(PLUGINS.values()).values())
PRIVATE -= {*dir(np.ndarray), *dir(sparse.csr_array), *dir(list)}


def private_uses(tree):
    modules = {"np", "nx", "math", "keys", "_work"}
    for node in (node for node in ast.walk(tree) if isinstance(node, ast.Attribute)):
        holder = ast.unparse(node.value).split(".")[-1]
        if holder in HOLDS:
            is_private = node.attr in CORE[HOLDS[holder]] - PUBLIC[HOLDS[holder]]
        else:
            is_private = node.attr in PRIVATE and holder not in modules
        if is_private:
            yield ast.unparse(node)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_listed_members_exist(name):
    assert PUBLIC[name] and PUBLIC[name] <= CORE[name]


def test_every_export_is_documented():
    assert [name for name in plugin.__all__ if not re.search(rf"\b{name}\b", PAGE + GUIDE)] == []


def test_the_built_in_plugins_use_only_public_members():
    assert [(path.name, use) for path, tree in PLUGINS.items() for use in private_uses(tree)] == []


@pytest.mark.parametrize("use", ["problem.sample", "p.rulebook.is_flow", "other.duplicates"])
def test_a_private_member_is_noticed(use):
    assert list(private_uses(ast.parse(use))) == [use]
