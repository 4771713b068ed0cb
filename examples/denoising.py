"""Total variation removes the noise from an image, and keeps its edges."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import extremal as ex

n = 64
i, j = np.mgrid[:n, :n] / n
clean = 0.6 * (np.hypot(i - 0.4, j - 0.6) < 0.25) + 0.4 * ((i > 0.5) & (j < 0.5))
noisy = clean + 0.1 * np.random.default_rng(0).normal(size=(n, n))

# D gives the differences down the columns, and then along the rows. Each pixel's two are a group.
step = np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:])
D = sparse.vstack([sparse.kron(step, np.eye(n), "csr"), sparse.kron(np.eye(n), step, "csr")])
variation = ex.Scaled(ex.GroupNorm(np.arange(2 * n * n).reshape(2, -1).T), 0.12)

result = ex.solve(ex.Composite(ex.Shifted(ex.HalfSquaredNorm(), noisy), h=variation, A=D), tol=1e-5)

figure, axes = plt.subplots(1, 2, figsize=(7, 3.7), layout="constrained")
for ax, name, image in zip(axes, ("noisy", "denoised"), (noisy, result.x), strict=True):
    ax.imshow(image, cmap="gray", vmin=-0.1, vmax=1.1)
    ax.set(title=f"{name}: error {np.std(image - clean):.3f}", xticks=[], yticks=[])
figure.savefig("denoising.png", dpi=80)
