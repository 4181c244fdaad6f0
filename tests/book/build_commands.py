"""The commands that build a book, as the tests run them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tools.publishing.figures import EXECUTED_FIGURES_VARIABLE
from tools.running.notebooks import NOTEBOOK_PATHS, ROOT

TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
DOCNAMES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
SLIDER_NOTEBOOK_PATHS = [path for path in NOTEBOOK_PATHS if "Sliders(" in path.read_text()]


def require_executable(*names):
    """Return the path of the first of ``names`` on PATH. Otherwise skip, or fail under NO_SKIPS."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        abort_test = pytest.fail if os.environ.get("NO_SKIPS") else pytest.skip
        abort_test(f"{' or '.join(names)} is not installed")
    return path


def make_build_command(source_directory, output_directory, builder):
    """Return the command that builds ``source_directory`` with this book's configuration."""
    command = [
        shutil.which("jupyter-book", path=Path(sys.executable).parent),
        "build",
        source_directory,
    ]
    command += [
        "-q",
        "-W",
        "-n",
        "--keep-going",
        "--builder",
        builder,
        "--path-output",
        output_directory,
    ]
    return [*command, "--config", ROOT / "_config.yml"]


def build_book(output_directory, builder, figure_directory):
    """Build the book from its stored outputs, and the figures of the run that verified them."""
    environment = os.environ | {EXECUTED_FIGURES_VARIABLE: str(figure_directory)}
    subprocess.run(make_build_command(ROOT, output_directory, builder), check=True, env=environment)
    return output_directory / "_build" / builder


def compile_pdf(latex_directory):
    command = [
        require_executable("latexmk"),
        "-pdfxe",
        "-silent",
        "-halt-on-error",
        "curzon-ahlborn.tex",
    ]
    subprocess.run(command, cwd=latex_directory, check=True)
    return latex_directory / "curzon-ahlborn.pdf"
