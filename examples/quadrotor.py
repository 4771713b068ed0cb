"""A quadrotor near hover, with 12 states: from where can it reach the pad, and how soon?"""

import numpy as np
from matplotlib import pyplot

import extremal as ex
from extremal.plots import reachable_set, trajectories

# Position, velocity, roll, pitch and yaw, and their rates. The inputs are thrust and three torques.
A, B = np.zeros((12, 12)), np.zeros((12, 4))
A[0:3, 3:6] = A[6:9, 9:12] = np.eye(3)
A[3, 7], A[4, 6] = 9.81, -9.81
B[5, 0], B[9:, 1:] = 1, np.eye(3)
limits = np.array([3, 2, 2, 1])
controls, pad = ex.Box(-limits, limits), ex.Ball(radius=0.2)

starts = np.zeros((3, 12))
starts[:, [0, 2]] = np.array([[3, 1], [-2.5, 3.5], [1, -2.5]])
landing = ex.MinimumTime(A, B, controls, pad, starts, horizon=10)
result = ex.solve(landing)
print("minimum times:", result.value.round(4))
print(ex.verify(landing, result))

figure, ax = pyplot.subplots(layout="constrained")
in_time = ex.Reach(A, B, controls, pad, starts, horizon=2)
reachable_set(in_time, plane=(0, 2), limits=(-4, 4), resolution=40, levels=6, ax=ax)
trajectories(result, plane=(0, 2), ax=ax)
ax.set(xlabel="forward (m)", ylabel="up (m)", title="Starts at rest that reach the pad at t = 2")
figure.savefig("quadrotor.png", dpi=110)
