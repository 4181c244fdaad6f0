"""User-defined subclasses of `Equation` and `LinearModel`, and their validation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca
from curzon_ahlborn.models import Columns, Equation, LinearModel

from ..tables import STIRLING


class Overdamped3D(Equation):
    """An overdamped bead in three dimensions, whose matrices are arrays."""

    exponent = -3 / 2

    def matrices(self, controls, stiffness_rate):
        k, T, f = controls
        A, B = np.zeros((2, 2, 2, *k.shape))
        with np.errstate(divide="ignore"):
            A[0], B[1, 0] = [-2 * k / f, 2 * T / f], -stiffness_rate
        return A, B

    def energy(self, stiffness):
        return [stiffness]

    def equilibrium(self, controls):
        return [controls.temperature / controls.stiffness]


def test_three_dimensions_are_three_independent_beads():
    model = LinearModel(Overdamped3D(), Columns(**STIRLING))
    assert_allclose(ca.cumulants(model), 3 * ca.cumulants(ca.Apparatus(**STIRLING)), rtol=1e-10)


class NamedModel(LinearModel):
    def __init__(self, name):
        super().__init__(Overdamped3D(), Columns(**STIRLING))
        self.name = name


def test_pickle_keeps_subclass_attributes_and_omits_solver_state():
    model = NamedModel("sphere")
    value = ca.log_generating_function(model, 1e22j)
    serialized = pickle.dumps(model)
    assert b"models._" not in serialized and b"table._" not in serialized
    loaded = pickle.loads(serialized)
    assert loaded.name == "sphere"
    assert_allclose(ca.log_generating_function(loaded, 1e22j), value, rtol=1e-10)


@pytest.mark.parametrize(
    ("members", "changes", "message"),
    [
        ({"exponent": 1.5}, {}, "exponent must be negative"),
        ({"energy": lambda self, k: k}, {}, "energy must give a list"),
        ({"equilibrium": lambda self, c: c[1] / c[0]}, {}, "equilibrium must give a list"),
        ({"matrices": lambda *_: [[[-1, 1], [1, 0]]] * 2}, {}, "last row is 0"),
        ({}, {"friction_kg_per_s": [0, 0, 1e-8, 1e-8]}, "not finite.* friction"),
    ],
)
def test_invalid_equation_errors_name_the_member(members, changes, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(
            type("InvalidEquation", (Overdamped3D,), members)(), Columns(**STIRLING | changes)
        )
