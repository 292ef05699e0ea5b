"""The modules of apps/paper, which is not installed with the package."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT))

from apps.paper import curves, manufactured, problems  # noqa: E402

__all__ = ["ROOT", "curves", "manufactured", "problems"]
