"""Problems from files, and results to files. Reading never runs code and never unpickles."""

from extremal.files.arrays import read_array
from extremal.files.problems import ProblemFile, read_problem
from extremal.files.results import read_result, write_result

__all__ = ["ProblemFile", "read_array", "read_problem", "read_result", "write_result"]
