"""Allen–Cahn with a dynamic boundary condition."""
