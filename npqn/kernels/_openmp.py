"""Loads the OpenMP runtime with threads that stay awake between kernels.

GNU OpenMP puts an idle thread to sleep after about 3 ms, which is less than one small
eigenproblem takes, and on a virtual machine waking it can cost more than it saves. The
runtime reads this setting only as it loads, so the environment is put back at once.
"""

import importlib
import os

if os.environ.keys().isdisjoint({"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"}):
    os.environ["GOMP_SPINCOUNT"] = "3000000"  # ten times the default
    try:
        importlib.import_module("npqn.kernels._parallel")
    finally:
        del os.environ["GOMP_SPINCOUNT"]
