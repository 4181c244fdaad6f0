#!/usr/bin/env python3
"""Build, test and open the book. Needs only Python 3.15 or newer: the rest goes into .venv."""

import argparse
import shutil
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

if sys.version_info < (3, 15):  # noqa: UP036 (this file runs before any check by pip)
    sys.exit(f"Python 3.15 or newer is needed, but this is {sys.version.split()[0]}.")

sys.path.insert(0, str(Path(__file__).resolve().parent))  # omitted under PYTHONSAFEPATH

from tools.running.environment import LOCK_FILE, ROOT, Environment
from tools.running.output_directory import OutputDirectory, read_files
from tools.running.pdf_links import PDF_NAME, add_pdf_to_site

BUILD_DIRECTORY = ROOT / "_build"
VENV = Environment(ROOT / ".venv")
TEX_PACKAGES = (
    "texlive-xetex texlive-latex-extra texlive-fonts-recommended latexmk fonts-freefont-otf xindy"
)


def run_jupyter_book(builder: str) -> Path:
    """Return the builder's output, which is staged so that a failure keeps the previous book."""
    VENV.install_project("site")
    staging_directory = BUILD_DIRECTORY / f".draft-{builder}"
    shutil.rmtree(staging_directory, ignore_errors=True)
    # A "custom" builder stops Jupyter Book from telling the user to open the staging directory.
    options = ["--builder", "custom", "--custom-builder", builder]
    options += ["--path-output", str(staging_directory)]
    VENV.run_command(
        VENV.scripts / "jupyter-book", "build", ".", "-W", "-n", "--keep-going", *options
    )
    figure_files = read_files(staging_directory / "_build" / "figures")
    OutputDirectory(BUILD_DIRECTORY, "figures").write_files(figure_files)
    return staging_directory / "_build" / builder


def build_site() -> None:
    """execute every chapter and write the site to _build/html"""
    builder_directory = run_jupyter_book("html")
    site_files = read_files(builder_directory)
    if (BUILD_DIRECTORY / PDF_NAME).is_file():
        site_files = add_pdf_to_site(site_files, (BUILD_DIRECTORY / PDF_NAME).read_bytes())
    OutputDirectory(BUILD_DIRECTORY, "html").write_files(site_files)
    shutil.rmtree(builder_directory.parents[1])
    print(f"Open {BUILD_DIRECTORY / 'html' / 'index.html'}")


def build_pdf() -> None:
    """execute every chapter and write _build/curzon-ahlborn.pdf (needs TeX)"""
    if not (shutil.which("xelatex") and shutil.which("latexmk")):
        sys.exit(
            "The PDF needs xelatex and latexmk. On Debian or Ubuntu:\n"
            f"  sudo apt-get install --no-install-recommends {TEX_PACKAGES}\n"
            "Elsewhere, install a full TeX Live or MacTeX."
        )
    builder_directory = run_jupyter_book("latex")
    # Read Sphinx's latexmkrc and ignore the user's.
    latexmk_options = ("-norc", "-r", "latexmkrc", "-pdfxe", "-silent", "-halt-on-error")
    VENV.run_command(
        shutil.which("latexmk"), *latexmk_options, "curzon-ahlborn.tex", cwd=builder_directory
    )
    files = read_files(builder_directory)
    OutputDirectory(BUILD_DIRECTORY, "latex").write_files(files)
    OutputDirectory(BUILD_DIRECTORY).write_files({PDF_NAME: files[PDF_NAME]})
    site_output = OutputDirectory(BUILD_DIRECTORY, "html")
    if site_files := site_output.read_unmodified_files():
        site_output.write_files(add_pdf_to_site(site_files, files[PDF_NAME]))
    shutil.rmtree(builder_directory.parents[1])
    print(f"Open {BUILD_DIRECTORY / PDF_NAME}")


def export_figures() -> None:
    """write every figure as PDF, SVG, PNG and CSV to _build/figures"""
    VENV.install_project("notebooks")
    VENV.run_module("tools.running.notebooks", "figures")
    print(f"The figures are in {BUILD_DIRECTORY / 'figures'}")


def run_tests(*options: str) -> None:
    """run ruff, mypy, pytest and strict nbval (further arguments go to pytest)"""
    VENV.install_project("book,test")
    startup_variables = {"PYTHONPATH": str(ROOT / "tests" / "startup")}
    VENV.run_module("ruff", "check", ".")
    VENV.run_module("ruff", "format", "--check", ".")
    with ThreadPoolExecutor(1) as pool:  # mypy leaves a core free
        warm_up_future = pool.submit(VENV.run_module, "tests.warm_up", variables=startup_variables)
        VENV.run_module("mypy", variables=startup_variables)
        warm_up_future.result()
    # Three workers keep two cores busy, since one mostly waits for the book's own build.
    xdist_options = ("--numprocesses=3", "--dist=loadgroup", "--no-loadscope-reorder")
    VENV.run_module("pytest", *xdist_options, *options, variables=startup_variables)


def start_jupyterlab() -> None:
    """open the notebooks in JupyterLab"""
    VENV.install_project("lab")
    VENV.run_module("jupyterlab", "book")


def refresh_notebooks(*notebooks: str) -> None:
    """rewrite the stored outputs of all notebooks and the bibliography, or of those named"""
    for name in notebooks:
        if not (name.endswith(".ipynb") and Path(name).is_file()):
            sys.exit(f"{name} is not a notebook. Give a path such as book/cycle.ipynb.")
    VENV.install_project("notebooks")
    VENV.run_module(
        "tools.running.notebooks", "refresh", *(Path(name).resolve() for name in notebooks)
    )


def run_benchmarks() -> None:
    """time the simulators and distributions against their peers"""
    VENV.install_packages("--constraint", LOCK_FILE, "--editable", ".")
    # That lock is complete. langesim declares upper bounds on Python, NumPy and numba that it
    # does not need, and the benchmark checks its results.
    options = ("--no-deps", "--ignore-requires-python")
    VENV.install_packages(*options, "--requirement", "benchmarks/requirements.lock")
    VENV.run_module("benchmarks")


# Each function's docstring is the help text of its command.
COMMANDS: dict[str, Callable[..., None]] = {
    "book": build_site,
    "test": run_tests,
    "lab": start_jupyterlab,
    "refresh": refresh_notebooks,
    "figures": export_figures,
    "pdf": build_pdf,
    "bench": run_benchmarks,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    subparsers = parser.add_subparsers(required=True, metavar="command")
    for name, action in COMMANDS.items():
        command = subparsers.add_parser(name, help=action.__doc__, description=action.__doc__)
        command.set_defaults(action=action, command=name)
    arguments, extra_arguments = parser.parse_known_args()
    if extra_arguments and arguments.action not in (run_tests, refresh_notebooks):
        parser.error(f"unrecognized arguments: {' '.join(extra_arguments)}")
    try:
        arguments.action(*extra_arguments)
    except OSError as error:
        sys.exit(f"run.py {arguments.command} failed: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
