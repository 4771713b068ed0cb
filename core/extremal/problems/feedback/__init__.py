"""Static feedback for linear plants with a quadratic cost."""
