"""Global test configuration: the matplotlib backend, Hypothesis and the notebook scheduler."""

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.pluginmanager.has_plugin("nbval"):  # the package's own tests need no Jupyter
        from tests.book.scheduler import NotebookScheduler

        # As a plugin, because this file's hooks would not be called for the notebooks in book/.
        config.pluginmanager.register(NotebookScheduler(config), "scheduler")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
