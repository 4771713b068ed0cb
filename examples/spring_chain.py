"""A chain of 25 masses, with 50 states: four forces calm it, against a gust on its middle."""

import numpy as np

import extremal as ex

masses = 25
springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
A = np.block([[0 * springs, np.eye(masses)], [springs, 0 * springs]])
forces = np.eye(2 * masses)[:, masses:]
B, E = forces[:, [0, 8, 16, 24]], forces[:, 12]
plucked = np.concatenate([np.sin(np.linspace(0, np.pi, masses)), np.zeros(masses)])
starts, calm = np.outer([0.5, 1, 4], plucked), ex.Ball(radius=0.5)

still = ex.Reach(A, B, ex.Box(-1, 1), calm, starts, horizon=8)
gusty = ex.Reach(A, B, ex.Box(-1, 1), calm, starts, horizon=8, E=E, disturbances=ex.Box(-0.1, 0.1))
for problem in (still, gusty):
    result = ex.solve(problem, tol=1e-4)
    print(f"{result.bound:6}", result.value.round(4), "verified:", ex.verify(problem, result).ok)
