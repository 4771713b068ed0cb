"""What every other folder stands on: checked input, safe files, and text that is safe to show."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
