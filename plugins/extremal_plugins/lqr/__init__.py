"""The paths that the classes of `feedback` had in the first release."""
