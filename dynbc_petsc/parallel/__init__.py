"""Collective errors, star forests and the calls into PETSc's C interface."""
