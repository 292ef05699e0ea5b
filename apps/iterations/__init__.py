"""Iteration counts of the linear solver for coupled fields."""
