"""The example plugin, straight from its folder."""

import sys
from importlib import import_module

from helpers import ROOT

FOLDER = ROOT / "plugins" / "example"

sys.path.append(str(FOLDER))
example = import_module("kcomposer_example")
