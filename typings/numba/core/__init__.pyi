from typing import Any

caching: Any
ccallback: Any
cgutils: Any
compiler: Any
runtime: Any
sigutils: Any
