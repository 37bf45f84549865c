"""Any sum of CP-like terms, as one problem for the solver.

A *block* is a matrix of unknowns with its constraints. A *term* is a part of the objective
that uses some blocks, and gives normal equations for each. A sweep updates the blocks in
turn, each from the summed equations of the terms that use it.
"""
