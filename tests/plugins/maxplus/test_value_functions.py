import numpy as np
import pytest
from matplotlib.figure import Figure

import extremal as ex
from extremal.plots import value_slice

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def gates(steps, keep=12, step=0.3):
    return ex.GateSynthesis([X, Z], 1, step, steps, 5, keep=keep)


def modes(steps, keep=3, step=0.3):
    return ex.SwitchedLQ(
        [X - 2 * Z @ Z, -Z @ Z], [Z @ Z, Z + 2 * Z @ Z], 0.1 * Z @ Z, step, steps, keep=keep
    )


@pytest.fixture
def saved(tmp_path):
    ex.solve(gates(3)).x.save(tmp_path / "V.npz")
    return tmp_path / "V.npz"


@pytest.mark.parametrize("family", [gates, modes])
@pytest.mark.parametrize("first", [0, 3, 6])
@pytest.mark.filterwarnings("ignore:.*pruning may have lost")
def test_a_run_resumed_from_a_file_equals_an_unbroken_one(family, first, tmp_path):
    half = ex.solve(family(first), checkpoint=tmp_path / "V").x
    whole = ex.solve(family(6)).x
    assert type(ex.load_value_function(tmp_path / "V")) is type(half)
    for resume in half, tmp_path / "V":
        resumed = ex.solve(family(6), resume=resume).x
        for name in "matrices", "costs", "sequences", "losses":
            assert np.array_equal(getattr(resumed, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (gates(5, step=0.2), "other step"),
        (modes(5), "other family"),
        (gates(2), "has 3 steps"),
        (gates(5, keep=None), "pruned with loss"),
        (gates(3, keep=2), "more than 2 pieces"),
    ],
)
def test_a_run_does_not_resume_from_another_problem(problem, message, saved):
    with pytest.raises(ex.InputError, match=message):
        ex.solve(problem, resume=saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value_function_version": 2}, "version 2, and this release reads up to 1"),
        ({"value_function_version": None}, "no value function"),
        ({"losses": None}, "damaged; losses is missing"),
        ({"losses": np.zeros(2)}, "damaged; losses must have shape"),
        ({"family": "Other"}, "family 'Other' is unknown"),
        ({"sequences": np.full((12, 3), 9)}, "sequences must lie between"),
        ({"piece_costs": np.zeros(12)}, "do not follow from their sequences"),
        ({"costs": np.array([{}, {}])}, "pickled objects"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, saved):
    with np.load(saved) as archive:
        arrays = dict(archive) | change
    np.savez(saved, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(ex.InputError, match=message):
        ex.load_value_function(saved)


def test_a_truncated_or_missing_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-200])
    for path in saved, saved.with_name("absent"):
        with pytest.raises(ex.InputError, match=path.name):
            ex.load_value_function(path)


def test_a_failed_write_leaves_the_earlier_file(saved, monkeypatch):
    def full(stream, array, **options):
        stream.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(ex.InputError, match="nothing was overwritten"):
        ex.solve(gates(1)).x.save(saved)
    assert ex.load_value_function(saved).steps == 3
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("family", "corner"), [(modes, [1, 0]), (gates, np.cos(1) * Z @ Z - 1j * np.sin(1) * X)]
)
def test_a_slice_shows_the_value_at_its_coordinates(family, corner):
    function = ex.solve(family(3)).x
    ax = value_slice(function, limits=(0, 1), resolution=5, ax=Figure().add_subplot())
    assert ax.collections[0].get_array()[0, -1] == pytest.approx(function(corner))
