"""Linear algebra, Krylov methods and BLAS threads, which several families use."""
