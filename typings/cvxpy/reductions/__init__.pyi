from typing import Any

class Solution:
    primal_vars: dict[int, Any]
    dual_vars: dict[int, Any]
    def __init__(
        self, status: str, opt_val: float, primal_vars: object, dual_vars: object, attr: object
    ) -> None: ...
