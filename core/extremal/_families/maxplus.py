"""The names that this family adds to `extremal`."""

__all__: list[str] = []
