from collections.abc import Callable, Sequence

class DefaultSettings:
    verbose: bool
    time_limit: float
    tol_gap_abs: float
    tol_gap_rel: float
    static_regularization_constant: float
    max_step_fraction: float
    tol_feas: float
    tol_infeas_abs: float
    tol_infeas_rel: float

class DefaultSolution:
    x: list[float]
    z: list[float]
    status: object

class DefaultSolver:
    def __init__(
        self,
        P: object,
        q: object,
        A: object,
        b: object,
        cones: Sequence[object],
        settings: DefaultSettings,
    ) -> None: ...
    def set_termination_callback(self, callback: Callable[[object], bool]) -> None: ...
    def solve(self) -> DefaultSolution: ...

def ZeroConeT(size: int) -> object: ...
def NonnegativeConeT(size: int) -> object: ...
def SecondOrderConeT(size: int) -> object: ...
def PSDTriangleConeT(order: int) -> object: ...
def ExponentialConeT() -> object: ...
