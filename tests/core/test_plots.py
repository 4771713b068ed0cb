import numpy as np
import pytest
from matplotlib.figure import Figure

import extremal as ex
from extremal.plots import level_sets

FRONT = ex.HamiltonJacobi(ex.Norm(2), ex.Shifted(ex.HalfSquaredNorm(), offset=-0.5), [0, 0, 0], 4)


def test_the_bold_line_is_the_front_in_the_chosen_plane():
    ax = level_sets(FRONT, plane=(2, 0), through=[0, 3, 0], ax=Figure().add_subplot())
    (front,) = ax.collections[-1].get_paths()
    assert np.hypot(*front.vertices.T) == pytest.approx(4, abs=0.01)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x[2]", "x[0]")


@pytest.mark.parametrize(
    ("name", "value"), [("plane", (0, 3)), ("limits", (1, 0)), ("through", [1, 2]), ("time", -1)]
)
def test_a_bad_slice_names_its_argument(name, value):
    with pytest.raises(ex.InputError, match=f"^{name} must"):
        level_sets(FRONT, **{name: value})
