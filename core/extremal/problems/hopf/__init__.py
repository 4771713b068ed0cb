"""Hamilton-Jacobi equations by the Hopf formula, and closest points."""
