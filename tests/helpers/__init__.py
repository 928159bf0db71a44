"""What several test files share."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]


def seeds(count):
    """So many seeds for `make test`, and a multiple of them for `make test-long`."""
    return range(count * int(os.environ.get("KCOMPOSER_SEEDS_FACTOR", 1)))
