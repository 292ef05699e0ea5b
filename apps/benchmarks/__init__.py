"""The product beside DOLFINx and NGSolve, and the product alone. Run `python -m apps.benchmarks --help`."""

import os
import sys
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# The peers' programs run in environments of their own, so their modules are plain scripts rather than a package.
PEERS = Path(__file__).parent / "peers"
sys.path.append(str(PEERS))
