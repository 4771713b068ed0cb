import pytest

from extremal.cli import main


def test_a_new_plugin_installs_passes_its_own_checks_and_takes_part(tmp_path, python):
    assert main(["new-plugin", "my-Prox", "--directory", str(tmp_path)]) == 0
    project = tmp_path / "my-Prox"
    # The fixture has tmp_path on the path, so that is a site-packages of this test's own.
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    installed = python("-m", "pip", "install", *offline, "--target", tmp_path, project)
    assert installed.returncode == 0, installed.stderr
    assert (tmp_path / "extremal_my_prox" / "py.typed").exists()

    assert "my-Prox" in python("-m", "extremal", "list").stdout
    assert "1 passed, 0 failed" in python("-m", "extremal", "check", "my-Prox").stdout
    assert "1 passed" in python("-m", "pytest", project).stdout
    (tmp_path / "s.toml").write_text(
        '[study]\nproblems = "manhattan"\nsolvers = "pdhg"\nusing.hamiltonian = "all"'
    )
    table = python("-m", "extremal", "study", "s.toml").stdout
    assert [line.split()[4] for line in table.splitlines() if "my-Prox" in line] == ["converged"]


def test_an_existing_folder_is_never_written_to(tmp_path, capsys):
    (tmp_path / "mine").mkdir()
    assert main(["new-plugin", "mine", "--directory", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert not any((tmp_path / "mine").iterdir())


@pytest.mark.parametrize("name", ["../up", "two words", "1st", 'a"b', "reference", "plugins", ""])
def test_a_name_that_cannot_work_writes_nothing(name, tmp_path, capsys):
    assert main(["new-plugin", name, "--directory", str(tmp_path)]) == 2
    assert repr(name) in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
