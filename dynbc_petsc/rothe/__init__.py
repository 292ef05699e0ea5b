"""The time loop: tableaux, one stepper, step control and coarsening."""
