"""Tucker with a non-negative core and factors, as one more problem for the solver."""
