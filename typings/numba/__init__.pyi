# numba's types and code generator are built at run time, so only the entry points are typed here.
from collections.abc import Callable
from typing import Any

config: Any

def typeof(value: object) -> object: ...
def njit(**options: object) -> Callable[[Callable[..., object]], Any]: ...
