"""The tables and figures of De Sterck and Howse's paper, built on npqn's public names.

An `Experiment` is a description, and `run` carries it out. `PAPER` holds the paper's,
by name: "table1" to "table5", and "figure1" to "figure3".
"""

from npqn.experiments._description import Experiment, Row, Trial
from npqn.experiments._paper import PAPER
from npqn.experiments._problems import CP, Linear, Tucker
from npqn.experiments._report import Report
from npqn.experiments._runner import run

__all__ = ["CP", "PAPER", "Experiment", "Linear", "Report", "Row", "Trial", "Tucker", "run"]
