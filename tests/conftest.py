"""Fixtures that several files share."""

import pytest


@pytest.fixture
def in_process():
    """Dask's tasks run in this thread, unless a test starts a client."""
    with pytest.importorskip("dask").config.set(scheduler="sync"):
        yield
