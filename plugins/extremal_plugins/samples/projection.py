"""Sample sets: each class, centred and not, round and thin."""

import numpy as np
from scipy.sparse import csr_array

import extremal as ex


def sets(rng: np.random.Generator) -> dict[str, ex.ConvexSet]:
    """Those without a centre or bounds take points of any dimension."""
    center, root = rng.normal(size=5), rng.normal(size=(5, 5))
    corners = np.array([[1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1], [0, 0, -1]])
    return {
        **{f"ball-{p:g}": ex.Ball(p) for p in (1, 1.5, 2, 3, np.inf)},
        **{f"moved-ball-{p:g}": ex.Ball(p, 2.5, center) for p in (1, 2, 6, np.inf)},
        "tiny-ball": ex.Ball(2, 3e-6),
        "huge-ball": ex.Ball(1, 2e5),
        "flat-box": ex.Box([-1, 0.5, -np.inf, 0], [1, 0.5, 1e-6, 0]),
        "cube": ex.Box(-1, 2),
        "box": ex.Box(center - rng.uniform(0, 2, 5), center + rng.uniform(0, 2, 5)),
        "orthant": ex.Box(0, np.inf),
        "simplex": ex.Simplex(),
        "ellipsoid": ex.Ellipsoid(root @ root.T + 0.1 * np.eye(5), center),
        "thin-ellipsoid": ex.Ellipsoid(np.diag([1e-6, 1, 1, 1e4])),
        "half-space": ex.HalfSpace(center, 0.3),
        "polyhedron": ex.Polyhedron(rng.normal(size=(9, 4)), rng.uniform(0.2, 1, 9)),
        "pyramid": ex.Polyhedron(corners, np.ones(5)),
        "wulff-shape": ex.WulffShape(4 * np.eye(3) + 1),
        "sharpest-wulff-shape": ex.WulffShape(np.diag([1e-3, 1e-3, 1.5e-3, 2e-3])),
        "spectral-ball": ex.SpectralBall(),
        "spectraplex": ex.Spectraplex(),
        "point": ex.Ball(3, 0, center),
        "wide-simplex": ex.Simplex(250),
        "open-polyhedron": ex.Polyhedron(corners, [1, 1, np.inf, 2, np.inf]),
        "point-of-equations": ex.Affine([[2, 1], [0, 3]], [1, 1]),
        "plane": ex.Affine(np.vstack([root[:2], 1e6 * root[0]]), [1, -2, 1e6]),
        "sparse-plane": ex.Affine(csr_array(np.triu(root)[:3]), center[:3]),
        "zonotope": ex.Zonotope(root[:2, :3] * [1, 2, 1e-2], center[:2] + 3),
        "flat-zonotope": ex.Zonotope([[1, 2, 0], [1, 2, 1], [0, 0, 0]], 1),
        "second-order-cone": ex.SecondOrderCone(),
        "semidefinite-cone": ex.PositiveSemidefinite(),
        "cylinder": ex.Product([ex.Ball(2, 2), ex.Box(-1, 0.5)], [2, 3]),
        "mixed-product": ex.Product([ex.Spectraplex(), ex.Box(0, np.inf)], [(2, 2), 1]),
        "capped-simplex": ex.Intersection([ex.Simplex(2), ex.Box(0, [0.5, 1, 0.75, 0.5])]),
        "lens": ex.Intersection([ex.Ball(2, 2), ex.Ball(2, 1.5, [1, 1, 1])]),
    }
