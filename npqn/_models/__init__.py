"""The models. Each is a problem for the solver, its starts, an entry and a result."""
