from typing import Any

caching: Any
ccallback: Any
cgutils: Any
runtime: Any
sigutils: Any
