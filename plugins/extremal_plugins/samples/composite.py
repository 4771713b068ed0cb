"""Sample composite problems."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import extremal as ex


def problems(rng: np.random.Generator) -> dict[str, ex.Composite]:
    """Each term present and absent; each kind of A; and real, complex and matrix x."""
    B, b, C = rng.normal(size=(12, 19)), rng.normal(size=12), rng.normal(size=(4, 4))
    fit, tall = ex.LeastSquares(B, b), ex.LeastSquares(B[:, :4], b)
    D, signal = np.diff(np.eye(12), axis=0), np.repeat([0, 2, -1], 4) + b / 4
    M = np.outer(b[:4], B[0, :3]) + 3 * np.eye(4, 3, -1)

    def lasso(length: float, height: float) -> ex.Composite:
        f = ex.Scaled(ex.LeastSquares(B[:, :6] / length, b), height)
        return ex.Composite(f, ex.Scaled(ex.Norm(1), height / length))

    return {
        "lasso": ex.Composite(fit, ex.Scaled(ex.Norm(1), 2)),
        "tall-lasso": lasso(1e6, 1e6),
        "narrow-lasso": lasso(1e-6, 1e-6),
        "one-unknown": ex.Composite(ex.LeastSquares(2, 3), ex.Norm(1), x0=[5]),
        "smooth-alone": ex.Composite(tall),
        "sparse-classifier": ex.Composite(
            ex.Logistic(B[:, :3], np.resize([1, -1], 12)), ex.Norm(1, [0, 0.5, 0.5])
        ),
        "quadratic-program": ex.Composite(
            tall, ex.Indicator(ex.Box(-0.1, np.inf)), ex.Indicator(ex.Box(-0.05, 0.1)), A=C[:3]
        ),
        "steps": ex.Composite(
            ex.Shifted(ex.HalfSquaredNorm(), signal), h=ex.Norm(1), A=csr_array(D), y0=D @ b / 9
        ),
        "robust-fit": ex.Composite(
            g=ex.Norm(2), h=ex.Shifted(ex.Huber(0.5), 3 * b), A=aslinearoperator(B[:, :3])
        ),
        "complex-lasso": ex.Composite(ex.LeastSquares(C + 1j * C.T, b[:4]), h=ex.Norm(1)),
        "low-rank-plus-sparse": ex.Composite(
            g=ex.NuclearNorm(), h=ex.Scaled(ex.Shifted(ex.Norm(1), M), 0.6)
        ),
    }
