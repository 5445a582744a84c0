"""The cases of the audit's scoreboard, and how they are marked. ``score.py`` runs them."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))  # for the simulated weather
