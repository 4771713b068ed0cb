"""The paths that the classes of `pulses` had in the first release."""
