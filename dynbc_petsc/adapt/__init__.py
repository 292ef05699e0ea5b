"""The error estimator, marking, and the loop of solve, estimate, mark and refine."""
