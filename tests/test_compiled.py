"""What kernels may read."""

import ast

from helpers import ROOT


def test_no_kernel_reads_a_shared_number():
    """numba's cache would not notice when it changes."""
    shared, n_kernels = {"limits", "tolerances", "work"}, 0
    for path in [*ROOT.glob("composer/**/*.py"), *ROOT.glob("plugins/composer_plugins/**/*.py")]:
        body, imported = ast.parse(path.read_text("utf-8")).body, set()
        for node in body:
            if isinstance(node, ast.ImportFrom):
                is_shared = node.module.split(".")[-1].lstrip("_") in shared
                imported |= {
                    n.name for n in node.names if is_shared or n.name.lstrip("_") in shared
                }
            elif any("kernel" in ast.unparse(mark) for mark in getattr(node, "decorator_list", ())):
                n_kernels += 1
                names = [name for name in ast.walk(node) if isinstance(name, ast.Name)]
                assert imported.isdisjoint(name.id for name in names), f"{path}: {node.name}"
    assert n_kernels
