"""History, fields, checkpoints and pictures. Importing this package starts neither MPI nor PETSc."""

from .history import read_history
from .reader import read_fields
from .recorder import Recorder

__all__ = ["Recorder", "read_fields", "read_history"]
