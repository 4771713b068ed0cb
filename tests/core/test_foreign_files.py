"""Files as pandas, R, Octave, MATLAB and Matrix Market write them."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import extremal as ex
from extremal.files import read_array, read_problem

TABLE = np.array([[1.5, -2.0], [0.25, 30.0], [7.0, 8.0]])
SWITCHED = """[problem]
type = "SwitchedLQ"
D = [[1, 0], [0, 1]]
Sigma = [[0.1, 0], [0, 0.1]]
step = 0.25
"""
BY_R = {
    "write.csv": '"","x","y"\n"1",1.5,-2\n"2",0.25,30\n"3",7,8\n',
    "write.csv2": '"";"x";"y"\n"1";1,5;-2\n"2";0,25;30\n"3";7;8\n',
    "write.table": '"x" "y"\n"1" 1.5 -2\n"2" 0.25 30\n"3" 7 8\n',
    "numbered columns": '"1","2"\n1.5,-2\n0.25,30\n7,8\n',
    "named rows": '"x" "y"\n"left wing" 1.5 -2\n"tail" 0.25 30\n"nose" 7 8\n',
}
BY_OCTAVE = {
    "matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4": [[1, 2], [3, 4]],
    "sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 3\n2 1 5\n1 3 6": [[0, 0, 6], [5, 0, 0]],
    "diagonal matrix\n# rows: 2\n# columns: 2\n7\n8": [[7, 0], [0, 8]],
    "double_range\n# base, limit, increment\n0 1 0.25": [[0, 0.25, 0.5, 0.75, 1]],
    "double_range\n# base, limit, increment\n1.8 1.9 0.05": [1.8 + 0.05 * np.arange(3)],
    "complex matrix\n# rows: 1\n# columns: 2\n (1,2) (0,-1)": [[1 + 2j, -1j]],
    "matrix\n# ndims: 3\n 1 2 2\n 1\n 2\n 3\n 4": [[[1, 3], [2, 4]]],
}


def problem_from(folder, text):
    (folder / "p.toml").write_text(text)
    return read_problem(folder / "p.toml").problem


@pytest.mark.parametrize("columns", [None, ["x", "y"]])
@pytest.mark.parametrize("sep", [",", " ", "\t"])
@pytest.mark.parametrize("index", [None, ["a", "b", "c"], pd.date_range("2020-01-01", periods=3)])
def test_the_index_that_pandas_writes_is_no_data(columns, sep, index, tmp_path):
    columns = columns or (None if sep != " " or index is None else ["u", "v"])
    pd.DataFrame(TABLE, index, columns).to_csv(tmp_path / "t.csv", sep=sep)
    assert np.array_equal(read_array(tmp_path / "t.csv"), TABLE)


@pytest.mark.parametrize("writer", BY_R)
def test_the_row_names_that_r_writes_are_no_data(writer, tmp_path):
    (tmp_path / "t.txt").write_text(BY_R[writer])
    assert np.array_equal(read_array(tmp_path / "t.txt"), TABLE)
    if writer != "numbered columns":
        assert np.array_equal(read_array(tmp_path / "t.txt", columns=["y", "x"]), TABLE[:, ::-1])


def test_columns_are_chosen_by_name_among_text(tmp_path):
    (tmp_path / "t.csv").write_text("note,y,x\nfirst try,4,3\n,0,2\n")
    text = '[problem]\ntype = "ClosestPoint"\nsets = { type = "Ball" }\n'
    problem = problem_from(tmp_path, text + 'points = { file = "t.csv", columns = ["x", "y"] }')
    assert problem.points.tolist() == [[3, 4], [2, 0]]
    with pytest.raises(ex.InputError, match="unknown column 'z'"):
        read_array(tmp_path / "t.csv", columns=["z"])


@pytest.mark.parametrize("suffix", [".txt", ".mat"])
@pytest.mark.parametrize("body", BY_OCTAVE, ids=lambda body: body.split("\n")[0])
def test_octaves_text_keeps_its_shape(body, suffix, tmp_path):
    file = tmp_path / f"saved{suffix}"
    file.write_text(f"# Created by Octave\n# name: A\n# type: {body}\n")
    assert np.array_equal(read_array(file), BY_OCTAVE[body])


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_matrix_market_is_read_also_where_it_stores_one_triangle(form, tmp_path):
    for matrix in (TABLE, TABLE.T @ TABLE, np.array([[1, 2j], [-2j, 3]])):
        scipy.io.mmwrite(tmp_path / "m.mtx", form(matrix))
        assert np.array_equal(read_array(tmp_path / "m.mtx"), matrix)


def test_matlabs_pages_are_matrices_and_its_scalars_are_counts(tmp_path, rng):
    modes = rng.normal(size=(3, 2, 2))
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.dstack(modes), "steps": 3.0})
    problem = problem_from(tmp_path, SWITCHED + 'A = "m.mat"\nsteps = "m.mat"')
    assert np.array_equal(problem.A, modes)
    assert problem.steps == 3


def test_a_cube_from_matlab_needs_to_be_told_its_pages(tmp_path, rng):
    modes = rng.normal(size=(2, 2, 2))
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.dstack(modes)})
    with pytest.raises(ex.InputError, match="set pages"):
        problem_from(tmp_path, SWITCHED + 'steps = 1\nA = "m.mat"')
    told = problem_from(tmp_path, SWITCHED + 'steps = 1\nA = { file = "m.mat", pages = true }')
    assert np.array_equal(told.A, modes)


def test_the_mass_matrix_of_a_stored_model_is_not_ignored(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": -np.eye(2), "B": np.eye(2), "E": np.diag([1, 5])})
    with pytest.raises(ex.InputError, match="also holds a square E"):
        problem_from(tmp_path, '[problem]\ntype = "LQR"\nA = "m.mat"\nB = "m.mat"\nQ = 1\nR = 1')


@pytest.mark.parametrize(
    "text",
    ["k" + ".k" * 900 + " = 1", "a = " + "[" * 900 + "]" * 900, "a = 1" + "0" * 9000],
    ids=["key", "list", "number"],
)
def test_an_outsized_file_is_refused_in_one_short_line(text, tmp_path):
    with pytest.raises(ex.InputError, match=r"toml: (it is nested too deeply|.* many digits)$"):
        problem_from(tmp_path, text)


def test_a_small_file_that_names_a_vast_matrix_is_refused(tmp_path):
    header = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "m.mtx").write_text(header + "9000000 9000000 1\n1 1 2\n")
    with pytest.raises(ex.InputError, match="past the limit"):
        read_array(tmp_path / "m.mtx")


def test_an_index_of_several_levels_is_no_data(tmp_path):
    index = pd.MultiIndex.from_tuples([(0, 0), (0, 1), (1, 0)])
    pd.DataFrame(TABLE, index, ["x", "y"]).to_csv(tmp_path / "t.csv")
    assert np.array_equal(read_array(tmp_path / "t.csv"), TABLE)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("t.csv", 't\n1.5\n""\n3.0\n', "line 3: cell 1 is empty"),
        ("t.csv", ",x,y\na,1,2\n#2,3,4\n", "line 3: this may be a row or a comment"),
        ("t.txt", "V1 V2\n2 1.5 2\n5 3 4.5\n", "may be R's row numbers"),
        ("m.mtx", "%%MatrixMarket matrix array real general\n1 1\n1,5\n", "not a number"),
    ],
)
def test_what_would_lose_a_row_or_a_digit_is_refused(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ex.InputError, match=cause):
        read_array(tmp_path / name)


@pytest.mark.parametrize(("field", "entry"), [("real", "1.5D+02"), ("integer", "1.5e+02")])
def test_matrix_market_keeps_the_exponents_of_fortran_and_r(field, entry, tmp_path):
    (tmp_path / "m.mtx").write_text(f"%%MatrixMarket matrix array {field} general\n1 1\n{entry}\n")
    assert read_array(tmp_path / "m.mtx") == 150


def test_a_field_of_an_octave_struct_is_no_variable(tmp_path):
    scalar = "# name: B\n# type: scalar\n{}\n\n"
    struct = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
    (tmp_path / "t.txt").write_text(scalar.format(2) + struct + scalar.format(9))
    assert read_array(tmp_path / "t.txt", "B") == 2
