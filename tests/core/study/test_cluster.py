import socket
from importlib import metadata

import attrs
import numpy as np
import pytest
import scipy
from distributed import LocalCluster

import extremal as ex
from extremal.study import Study, run_study, spread
from extremal.testing import samples


@pytest.fixture(scope="module")
def address():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        yield cluster.scheduler_address


def test_rows_do_not_depend_on_where_they_ran(address):
    @attrs.frozen
    class Exits:
        def solve(self, problem, context):
            import os

            os._exit(7)

    study = Study(["eikonal", "round-sets"], ["pdhg", "level-set", Exits()], seeds=[0, 1])
    here, there = (
        [
            attrs.evolve(row, seconds=None, history=[entry[:3] for entry in row.history])
            for row in run_study(study, **where).rows
        ]
        for where in ({"workers": 1}, {"cluster": address})
    )
    assert here == there
    assert {row.status for row in there} == {"converged", "declined", "crashed"}


def test_a_row_names_the_versions_of_its_node(address, tmp_path, monkeypatch):
    (record := tmp_path / "scipy-0.1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: scipy\nVersion: 0.1\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert metadata.version("scipy") == "0.1"
    (row,) = run_study(Study("one-ball", "projection"), cluster=address).rows
    assert row.versions["scipy"] == scipy.__version__


@pytest.mark.parametrize("name", ["anisotropic", "two-fronts", "cornered-sets"])
def test_a_spread_batch_equals_a_plain_solve(name, address):
    problem = (samples(ex.HamiltonJacobi) | samples(ex.ClosestPoint))[name]
    expected, result = ex.solve(problem, tol=1e-8), spread(problem, cluster=address, tol=1e-8)
    for column, values in expected.table().items():
        np.testing.assert_allclose(result.table()[column], values, rtol=1e-13, atol=1e-13)
    assert (result.used, result.iterations) == (expected.used, expected.iterations)
    assert ex.verify(problem, result).ok


def test_local_workers_report_a_shortfall_and_bad_input_as_solve_does():
    problem = samples(ex.HamiltonJacobi)["anisotropic"]
    with pytest.warns(ex.ConvergenceWarning, match="of 10 points missed"):
        assert spread(problem, workers=1, max_iter=1).status is ex.Status.ITERATION_LIMIT
    with pytest.raises(ex.InputError, match="unknown role for this run 'master'"):
        spread(problem, workers=1, using={"master": "reference"})
    with pytest.raises(ex.InputError, match="only a batch of points"):
        spread(ex.Smooth(np.sum, np.ones_like, [0]))


def test_an_address_without_a_scheduler_is_an_input_error(monkeypatch):
    monkeypatch.setattr("extremal.study.pools.CONNECTING", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(ex.InputError, match="no worker answers"):
            run_study(Study("one-ball"), cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
