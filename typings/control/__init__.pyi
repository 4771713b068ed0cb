# python-control ships no types. This is the little that an exported controller needs.
from numpy.typing import ArrayLike

class StateSpace:
    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: float = ...
    ) -> None: ...
