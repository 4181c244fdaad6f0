"""The package as a reader installs it, used outside the checkout. No network is needed."""

import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import distributions

import pytest

from tools.running.environment import ROOT

PIP = (sys.executable, "-m", "pip")
OFFLINE_OPTIONS = ("--no-deps", "--no-build-isolation", "--no-index")


def run_command(*command, **options):
    subprocess.run(command, check=True, **options)


def install_package(requirement, target_directory):
    run_command(
        *PIP, "install", *OFFLINE_OPTIONS, "--no-compile", "--target", target_directory, requirement
    )
    return target_directory


@pytest.fixture(scope="module")
def source_directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "src", directory / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, directory)
    return directory


@pytest.fixture(scope="module")
def wheel_installation(source_directory, tmp_path_factory):
    directory = tmp_path_factory.mktemp("wheel")
    run_command(*PIP, "wheel", *OFFLINE_OPTIONS, source_directory, cwd=directory)
    (wheel,) = directory.glob("*.whl")
    return install_package(wheel, directory / "installed")


def test_the_readme_example_runs_from_a_wheel(wheel_installation, tmp_path):
    (distribution,) = distributions(path=[str(wheel_installation)])
    assert all("extra ==" in line for line in distribution.requires if "jupyter" in line)
    assert (wheel_installation / "curzon_ahlborn" / "py.typed").exists()
    example = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S))
    location_assertion = f"assert ca.__file__.startswith({str(wheel_installation)!r})"
    environment = os.environ | {"PYTHONPATH": str(wheel_installation)}
    run_command(sys.executable, "-c", example + location_assertion, cwd=tmp_path, env=environment)
    assert (tmp_path / "fig1.pdf").exists() and (tmp_path / "fig2.csv").exists()


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_the_same_package_byte_for_byte(
    source_directory, wheel_installation, tmp_path
):
    def read_package_files(target_directory):
        files = (
            path for path in (target_directory / "curzon_ahlborn").rglob("*") if path.is_file()
        )
        source_files = (path for path in files if "__pycache__" not in path.parts)
        return {path.relative_to(target_directory): path.read_bytes() for path in source_files}

    git = (
        "git",
        "-C",
        source_directory,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
    )
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run_command(*git, *arguments)
    assert read_package_files(
        install_package(f"git+{source_directory.as_uri()}", tmp_path)
    ) == read_package_files(wheel_installation)
