"""A mesh as a forest of bisection trees: its roots, its leaves, and their refinement and coarsening."""
