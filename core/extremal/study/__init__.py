"""Studies: problems × implementations × options × seeds, run apart, scored alike, and stored."""

from extremal.study.grid import Study
from extremal.study.reading import StudyFile, read_study
from extremal.study.results import Results, read_results
from extremal.study.rows import Row
from extremal.study.running import run_study
from extremal.study.spreading import spread

__all__ = ["Study", "StudyFile", "read_study", "run_study", "spread"]
__all__ += ["Results", "Row", "read_results"]
