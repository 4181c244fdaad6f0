"""The recording of an `Animation`. tests/book/test_player.py plays it in a browser."""

import base64
import json
import re

import numpy as np
import pytest

import curzon_ahlborn as ca
from curzon_ahlborn.notebook import Animation

from ..cases import BOLTZMANN, COLD, HOT, make_engine


def decode_player_data(animation):
    data = json.loads(re.search(r'json">(.*?)</script>', animation.html("An engine"))[1])
    for name in ("position", "energy"):
        roots = np.frombuffer(base64.b64decode(data[name]), np.int8) / 127
        data[name] = (data["headroom"] * roots * abs(roots)).reshape(-1, len(data["time"]))
    return data


@pytest.mark.parametrize(
    "cycle",
    [
        make_engine(period=2, n=2, energy=BOLTZMANN),
        ca.Cycle([ca.Drive(COLD, 1, lambda t: 1 + t * t), ca.Quench(0.5), ca.Isotherm(HOT, 1, 1)]),
    ],
)
def test_the_simulated_work_follows_the_exact_mean(cycle):
    animation = Animation(cycle, frequency=40, trajectories=3000, rng=1)
    assert animation.exact_work[-1] == pytest.approx(cycle.mean_work, rel=1e-9, abs=0)
    exact = np.interp(animation.time, animation.paths.time, animation.exact_work)
    assert (abs(animation.work - exact) <= 4 * animation.work_error).all()
    assert animation.work_error[-1] < 0.05 * abs(exact).max()  # otherwise the test has no power

    data = decode_player_data(animation)
    is_visible = data["energy"] < 1
    energy = animation.paths.energy / data["axes"]["energy"]["high"]
    assert data["smooth"]
    assert abs(data["energy"] - energy)[is_visible].max() < 0.012  # half a quantization step
    potential = (data["position"] / data["width"]) ** (2 * cycle.n)
    assert (potential[is_visible] <= 1.1 * data["energy"][is_visible] + 0.01).all()


def test_a_cycle_beyond_the_frame_limit_is_shown_as_snapshots():
    animation = Animation(make_engine(period=20), frequency=30, trajectories=2)
    assert (
        not decode_player_data(animation)["smooth"] and len(animation.html("").encode()) < 500_000
    )
