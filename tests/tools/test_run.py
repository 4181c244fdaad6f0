"""run.py and its virtual environment. pip is mocked, so nothing is downloaded."""

import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

from tools.running import environment
from tools.running.environment import INSTALL_INPUTS, LOCK_FILE, ROOT, Environment
from tools.running.output_directory import OutputDirectory, read_files


@pytest.fixture
def venv(tmp_path, monkeypatch):
    for name in INSTALL_INPUTS:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("first")
    monkeypatch.setattr(environment, "ROOT", tmp_path)
    monkeypatch.setattr("venv.EnvBuilder._setup_pip", Mock())  # which takes seconds
    monkeypatch.setattr(Environment, "run_module", Mock())
    return Environment(tmp_path / "an odd [é] name")


def list_installed_projects(venv):
    return [call.args[-1] for call in venv.run_module.call_args_list]


def test_each_extra_is_installed_once_and_again_when_the_lock_changes(venv, tmp_path):
    for extra in ("site", "lab", "site", "lab"):
        venv.install_project(extra)
    (tmp_path / LOCK_FILE).write_text("second")
    venv.install_project("site")
    assert list_installed_projects(venv) == [".[site]", ".[lab]", ".[site]"]
    venv.run_module.assert_called_with(
        "pip", "install", "--no-compile", "--constraint", LOCK_FILE, "--editable", ".[site]"
    )
    assert subprocess.check_output([venv.python, "-c", "print(1)"]).strip() == b"1"


def test_an_interrupted_install_is_repeated(venv):
    venv.run_module.side_effect = [KeyboardInterrupt, None]
    with pytest.raises(KeyboardInterrupt):
        venv.install_project("lab")
    venv.install_project("lab")
    venv.install_project("lab")
    assert list_installed_projects(venv) == [".[lab]", ".[lab]"]


@pytest.mark.parametrize("cause", ["older Python", "moved", "no configuration"])
def test_an_unusable_environment_is_backed_up_and_replaced(venv, tmp_path, cause):
    venv.install_project("site")
    (venv.directory / "notes.txt").write_text("mine")
    config = venv.directory / "pyvenv.cfg"
    if cause == "older Python":
        config.write_text(config.read_text().replace("version = 3.", "version = 2."))
    elif cause == "moved":
        venv = Environment(venv.directory.rename(tmp_path / "moved"))
    else:
        config.unlink()
    venv.install_project("site")
    (notes,) = (tmp_path / "_build" / "kept").rglob("notes.txt")
    assert notes.read_text() == "mine"
    assert venv.python.exists()
    assert list_installed_projects(venv) == [".[site]", ".[site]"]


def test_subprocesses_do_not_inherit_user_settings(venv, monkeypatch):
    ignored = ("PYTHONPATH", "PYTHONOPTIMIZE", "NUMBA_DISABLE_JIT", "CURZON_AHLBORN_EXECUTED")
    replaced, inherited = ("IPYTHONDIR", "MATPLOTLIBRC"), ("NUMBA_NUM_THREADS", "HTTPS_PROXY")
    for name in (*ignored, *replaced, *inherited):
        monkeypatch.setenv(name, "mine")
    assert {name for name, value in venv.build_variables().items() if value == "mine"} == {
        *inherited
    }


def test_a_build_overwrites_only_unmodified_generated_files(tmp_path, capsys):
    site = OutputDirectory(tmp_path, "html")
    site.write_files(dict.fromkeys(("a/same", "renewed", "stale", "edited", "edited stale"), b"1"))
    for name in ("CNAME", "edited", "edited stale", "taken"):
        (site.path / name).write_bytes(b"mine")
    files = {"a/same": b"1", "renewed": b"2", "edited": b"2", "taken": b"2"}
    site.write_files(files)
    assert read_files(site.path) == files | {"CNAME": b"mine", "edited stale": b"mine"}
    (backup_directory,) = (tmp_path / "kept").iterdir()
    assert read_files(backup_directory) == {"edited": b"mine", "taken": b"mine"}
    assert str(backup_directory) in capsys.readouterr().out
    site.write_files({"renewed": b"3"}, remove_stale=False)
    assert site.read_unmodified_files() == files | {"renewed": b"3"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required: command"),
        (["buch"], "invalid choice: 'buch'"),
        (["book", "--fast"], "unrecognized arguments: --fast"),
        (["refresh", "η.ipynb"], "η.ipynb is not a notebook"),
        (["pdf"], "The PDF needs xelatex"),
    ],
)
def test_a_bad_command_is_refused_before_anything_is_installed(tmp_path, arguments, message):
    variables = os.environ | {"PATH": str(tmp_path)}
    command = [sys.executable, ROOT / "run.py", *arguments]
    result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, check=False)
    assert result.returncode and not result.stdout
    assert message in result.stderr.decode()
