"""The core's own certificates: `answer` calls no candidate converged that `verify` rejects.

A solver's last candidate is caught on its way to `answer`, and spoiled by less and less.
"""

import numpy as np
import pytest

import extremal as ex
from extremal.testing import samples

CLASSES = [
    *(ex.HamiltonJacobi, ex.ClosestPoint, ex.LQR, ex.StateTransfer),
    *(ex.GatePulse, ex.Smooth, ex.EqualityConstrained, ex.BundleMaster, ex.Importance),
    *(ex.Pruning, ex.Conic),
]


def spoiled(array, error, rng):
    if array.dtype.kind in "fc":
        return array * (1 + error * rng.normal(size=array.shape))
    return np.roll(array, 1) if error > 1e-2 else array


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_a_spoiled_candidate_converges_only_if_it_verifies(cls, rng, monkeypatch):
    answer, calls, refused = cls.answer, [], 0

    def listening(self, *candidate, **settings):
        calls.append((self, candidate, settings))
        return answer(self, *candidate, **settings)

    monkeypatch.setattr(cls, "answer", listening)
    monkeypatch.setattr(ex.LQR, "riccati_answer", lambda *_, **__: None)  # It has a test below.
    for name, problem in samples(cls).items():
        calls.clear()
        ex.solve(problem, compiled=False)  # The compiled Hopf loop has a certificate of its own.
        piece, candidate, settings = calls[-1]
        for error in 10.0 ** -np.arange(1, 8):
            parts = [spoiled(a, error, rng) if isinstance(a, np.ndarray) else a for a in candidate]
            result = answer(piece, *parts, tol=settings["tol"])
            refused += not result.converged
            assert not result.converged or ex.verify(piece, result).ok, (name, error)
    assert refused


@pytest.mark.parametrize("dt", [None, 1])
def test_a_spoiled_riccati_solution_is_an_answer_only_if_it_verifies(rng, dt):
    problem = ex.LQR(rng.normal(size=(5, 5)) / 2, rng.normal(size=(5, 2)), 1, 1, dt=dt)
    best, accepted = ex.solve(problem), []
    for error in 10.0 ** -np.arange(1, 15):
        X = spoiled(best.X, error, rng)
        for pair in ((spoiled(best.K, error, rng), best.X), (best.K, (X + X.T) / 2)):
            result = problem.riccati_answer(*pair, tol=1e-8)
            accepted.append(result is not None)
            assert result is None or ex.verify(problem, result).ok, error
    assert set(accepted) == {True, False}
