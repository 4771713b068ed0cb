"""All that touches numba or LLVM. Importing it imports neither."""

from extremal.kit.compiler.events import announce
from extremal.kit.compiler.functions import address, compiled

__all__ = ["address", "announce", "compiled"]
