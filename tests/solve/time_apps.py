"""The modules of apps/time_studies and apps/allen_cahn, which are not installed with the package."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT))

from apps.allen_cahn.model import AllenCahn, EnergyLog  # noqa: E402
from apps.time_studies import methods, pulse, weights  # noqa: E402

__all__ = ["ROOT", "AllenCahn", "EnergyLog", "methods", "pulse", "weights"]
