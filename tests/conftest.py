"""Lets tests in any folder import the helper modules beside this file, and the benchmarks' problems."""

import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parent.parent)]
