"""A slow distribution shows its progress, and a quick one nothing. No test here reads a clock."""

import itertools
import re

import numpy as np
import pytest

import curzon_ahlborn as ca
from curzon_ahlborn._common import progress
from curzon_ahlborn.statistics.distributions import _sum_distribution
from curzon_ahlborn.statistics.distributions._joint_distribution import JointDistribution

from ..cases import make_engine

CYCLE = make_engine(20)
AXIS = np.array([0.0, 1.0])
# Each call receives a new distribution of the power.
CALLS = {
    "making one": lambda law: ca.work_distribution(CYCLE),
    "pdf": lambda law: law.pdf(0),
    "logsf": lambda law: law.logsf(0),
    "ppf": lambda law: law.ppf(0.3),
    "rvs": lambda law: law.rvs(random_state=1),
    "expect": lambda law: law.expect(lb=10, ub=11),
    "ratio": lambda law: ca.ratio_efficiency_distribution(CYCLE),
    "modes": lambda law: ca.mode_probabilities(CYCLE),
    "joint density": lambda law: JointDistribution.from_cycle(
        CYCLE, 1, central=True
    ).compute_density(AXIS, AXIS),
    "cycles": lambda law: ca.cycles_for_positive_output(CYCLE),
}


@pytest.fixture
def set_clock(monkeypatch):
    """Install a mock clock, and return a function that sets its increment in seconds per read.

    The progress bar is redrawn at every update.
    """
    monkeypatch.setattr(progress, "_FILE_REFRESH_SECONDS", 0)

    def set_clock(seconds):
        monkeypatch.setattr(progress, "thread_time", itertools.count(0, seconds).__next__)

    set_clock(0)
    return set_clock


def parse_batch_counts(text):
    return [int(count) for count in re.findall(r"(\d+) batches ", text)]


@pytest.mark.parametrize("name", CALLS)
def test_a_slow_call_shows_one_line_and_a_quick_call_nothing(name, set_clock, capsys):
    CALLS[name](ca.power_distribution(CYCLE))
    law = ca.power_distribution(CYCLE)
    assert capsys.readouterr() == ("", "")
    set_clock(progress.PROGRESS_DELAY_SECONDS)
    CALLS[name](law)
    out, err = capsys.readouterr()
    assert out == "" and "istribution" in err and err.count("\n") == 1


def test_the_count_advances_within_one_call_of_a_slow_model(set_clock, capsys):
    apparatus = ca.Apparatus([0, 0.01, 0.02], [2e-6, 2e-5, 2e-6], 300, 8.4e-9, mass_kg=5.5e-16)
    set_clock(progress.PROGRESS_DELAY_SECONDS)
    with progress.DelayedProgressBar("A far argument"):
        apparatus.transfer(np.array([300j / apparatus.energy_scale]), {}, 0)
    assert max(parse_batch_counts(capsys.readouterr().err)) > 3


def test_many_points_are_taken_in_batches_with_the_same_result(set_clock, capsys, monkeypatch):
    law = ca.power_distribution(CYCLE)
    x = np.append(np.linspace(-50, 80, 40), np.inf)
    unbatched = law.pdf(x)
    monkeypatch.setattr(_sum_distribution, "_BATCH_SIZE", 8)
    set_clock(progress.PROGRESS_DELAY_SECONDS)
    np.testing.assert_allclose(law.pdf(x), unbatched, rtol=1e-9)
    assert max(parse_batch_counts(capsys.readouterr().err)) >= 5


def test_an_exception_closes_the_bar_and_resets_it_for_the_next_call(set_clock, capsys):
    set_clock(progress.PROGRESS_DELAY_SECONDS)
    with pytest.raises(KeyboardInterrupt), progress.DelayedProgressBar("Interrupted"):
        progress.report_progress()
        raise KeyboardInterrupt
    assert capsys.readouterr().err.endswith("\n")
    set_clock(0)
    ca.power_distribution(CYCLE).pdf(0)
    assert capsys.readouterr().err == ""
