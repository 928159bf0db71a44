"""Optional packages."""

from importlib import import_module
from typing import Any

from composer.errors import InputError


def require_dask() -> None:
    """Call it before importing `composer.backends.dask`."""
    for module in ("dask", "distributed", "pandas", "pyarrow"):
        require_extra(module, "dask", "Running on Dask")


def require_extra(module: str, extra: str, job: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"{job} needs {package}, from the extra {extra!r}. Run `pip install {package}`; or "
            f'install kcomposer with it: `pip install ".[{extra}]"` in its folder, or '
            f'`pip install "kcomposer[{extra}] @ git+URL"` with the URL of its repository.'
        ) from None
