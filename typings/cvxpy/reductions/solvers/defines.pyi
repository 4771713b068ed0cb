from typing import Any

SOLVER_MAP_CONIC: dict[str, Any]
SOLVER_MAP_QP: dict[str, Any]
