"""Execute each notebook once: nbval verifies its stored outputs, and its figures are kept.

The site and the PDF are then built from those outputs and figures. pytest-xdist's workers are
separate processes, so they synchronize through marker files in a shared directory.
"""

import os
import shutil
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

SHARED_DIRECTORY_VARIABLE = "CURZON_AHLBORN_TEST_RUN"  # passes the directory to the workers
TIMEOUT_SECONDS = 900  # reached only if another worker has died


def wait_until(condition, description):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail(f"timed out after {TIMEOUT_SECONDS} s waiting for {description}")
        time.sleep(0.1)


def is_notebook_cell(item):
    return item.path.suffix == ".ipynb"


def requires_site(item):
    return "html_directory" in getattr(item, "fixturenames", ())


def get_xdist_group(item):
    """Return the item's group. A group runs on one worker and shares its slow fixtures."""
    directory_name = item.path.parent.name
    if requires_site(item):
        return "site"
    return directory_name if directory_name == "equations" else f"{directory_name}-{item.path.stem}"


class NotebookScheduler:
    def __init__(self, config):
        if hasattr(config, "workerinput"):
            self.shared_directory = Path(os.environ[SHARED_DIRECTORY_VARIABLE])
        else:
            self.shared_directory = Path(tempfile.mkdtemp(prefix="curzon-ahlborn-"))
            os.environ[SHARED_DIRECTORY_VARIABLE] = str(self.shared_directory)
            config.add_cleanup(lambda: shutil.rmtree(self.shared_directory, ignore_errors=True))
        self.figure_directory = self.shared_directory / "figures"
        config.addinivalue_line("markers", "xdist_group(name): tests that share a worker")

    def get_marker_path(self, path, state):
        return self.shared_directory / f"{path.stem}.{state}"

    @pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
    def pytest_collection_modifyitems(self, items):
        """Order the tests: notebooks, largest first, then site tests, which wait for them."""

        def get_sort_key(item):
            if is_notebook_cell(item):
                return -item.path.stat().st_size
            return 0 if requires_site(item) else 1

        items.sort(key=get_sort_key)
        for item in items:
            item.add_marker(pytest.mark.xdist_group(get_xdist_group(item)))

    @contextmanager
    def lock_kernel_startup(self):
        """Serialize kernel startup, since two kernels could otherwise pick the same free ports."""

        def try_acquire():
            try:
                lock_directory.mkdir()
            except FileExistsError:
                return False
            return True

        lock_directory = self.shared_directory / "starting"
        wait_until(try_acquire, "another kernel to start")
        try:
            yield
        finally:
            lock_directory.rmdir()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item):
        # Not at the top: no worker starts until pytest's main process has imported this file.
        from curzon_ahlborn.notebook.display import FIGURE_DIRECTORY_VARIABLE

        if not is_notebook_cell(item) or self.get_marker_path(item.path, "started").exists():
            return (yield)
        self.get_marker_path(item.path, "started").touch()
        with self.lock_kernel_startup(), pytest.MonkeyPatch.context() as patch:
            # nbval starts the kernel during this hook, so it inherits these variables.
            patch.setenv(FIGURE_DIRECTORY_VARIABLE, str(self.figure_directory))
            patch.setenv("TQDM_DISABLE", "1")  # a progress bar depends on the machine's speed
            return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_teardown(self, item, nextitem):
        if is_notebook_cell(item) and (nextitem is None or nextitem.path != item.path):
            self.get_marker_path(item.path, "done").touch()

    def wait_and_list_unexecuted(self, paths):
        """Wait for the notebooks that nbval is running, and return those that it has not run."""

        def are_all_finished():
            started = (path for path in paths if self.get_marker_path(path, "started").exists())
            return all(self.get_marker_path(path, "done").exists() for path in started)

        wait_until(are_all_finished, "the notebooks")
        return [path for path in paths if not self.get_marker_path(path, "done").exists()]
