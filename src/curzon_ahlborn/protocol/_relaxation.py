"""The effective temperature along one stroke: the solution of Eq. 7, θ′ = αθ − Γ(θ − T).

Here α = d ln λ/dt. The mean energy is fθ/2, and the mean work is (f/2) ∫αθ dt. These are the means
of the paper's model, which `Process` exposes. The equation is linear, so

    θ(t) = θ(0) exp[∫(α − Γ) dt] + (the solution that starts from θ = 0) .

Both terms have a closed form for a `Quench` and an `Isotherm`. For a `Drive` the second is found by
collocation.
"""

import math
from typing import Protocol

import numpy as np
from scipy.special import exprel

from .._numerics.arrays import Floats
from .._numerics.collocation import (
    CHEBYSHEV_TRANSFORM,
    INTEGRATION_MATRIX,
    MAX_NODE_COUNT,
    NODES,
    build_graded_mesh,
)
from .._numerics.panels import Panels
from .drive import Drive
from .strokes import Isotherm, Stroke

# Below this |x|, `_compute_exprel2` sums its Taylor series. The first truncated term is at most
# 0.1¹⁰/12! = 2e-19. Above it, cancellation in the closed form costs at most 2/|x|, or 20 ulps.
_SERIES_LIMIT = 0.1
_SERIES_TERM_COUNT = 10


class Relaxation(Protocol):
    """The solution of Eq. 7 on one stroke. ``t`` and ``initial_theta`` refer to its start."""

    def compute_theta(self, t: Floats, initial_theta: float) -> Floats:
        """Return θ(t)."""

    def integrate_work(self, initial_theta: float) -> float:
        """Return ∫θ d ln λ, the mean work divided by f/2."""


def solve_relaxation(stroke: Stroke) -> Relaxation:
    """Solve Eq. 7 along ``stroke``."""
    if isinstance(stroke, Drive):
        return _DriveRelaxation(stroke)
    if isinstance(stroke, Isotherm):
        return _IsothermRelaxation(stroke)
    return _QuenchRelaxation(stroke.log_ratio)


class _QuenchRelaxation:
    """With no bath, θ changes in proportion to λ."""

    def __init__(self, log_ratio: float) -> None:
        self.log_ratio = log_ratio

    def compute_theta(self, t: Floats, initial_theta: float) -> Floats:
        return initial_theta * np.exp(np.full_like(t, self.log_ratio))

    def integrate_work(self, initial_theta: float) -> float:
        return float(initial_theta * np.expm1(self.log_ratio))


class _IsothermRelaxation:
    """A constant α. With g = (α − Γ)t and exprel(g) = (exp g − 1)/g,

        θ(t)                       = θ(0) exp(g)    + T Γt exprel(g) ,
        its time average from 0 on = θ(0) exprel(g) + T Γt `_compute_exprel2`(g) .

    In this form nothing is singular at α = Γ.
    """

    def __init__(self, stroke: Isotherm) -> None:
        self.stroke = stroke
        self.bath = stroke.bath

    def compute_theta(self, t: Floats, initial_theta: float) -> Floats:
        gamma_t = self.bath.rate * t
        g = self.stroke.log_ratio * (t / self.stroke.duration) - gamma_t
        theta: Floats = initial_theta * np.exp(g) + self.bath.temperature * gamma_t * exprel(g)
        return theta

    def integrate_work(self, initial_theta: float) -> float:
        gamma_t = self.bath.rate * self.stroke.duration
        g = self.stroke.log_ratio - gamma_t
        average = initial_theta * exprel(g) + self.bath.temperature * gamma_t * _compute_exprel2(g)
        return float(self.stroke.log_ratio * average)


class _DriveRelaxation:
    """Any α(t). θ is the homogeneous solution, in closed form, plus a particular solution.

    Attributes
    ----------
    particular_solution : Panels
        θ(t) for θ(0) = 0.
    work_integrals : (float, float)
        ∫αθ dt for the homogeneous solution with θ(0) = 1, and for the particular solution.
    """

    def __init__(self, drive: Drive) -> None:
        self.drive = drive
        rate = drive.bath.rate
        edges = build_graded_mesh(drive.breakpoints, drive.log_work_parameter, rate)
        h = np.diff(edges)[:, None]  # the length of each step
        t = edges[:-1, None] + h * NODES  # (step, node)
        alpha_h = h * drive.driving_rate(t)
        gamma_h = h * rate

        # At the fraction s of a step that begins with θ₀, Eq. 7 is θ − ∫(α − Γ)h θ ds = θ₀ + TΓhs.
        # Solving it for each source gives θ = propagator × θ₀ + response × T at every node.
        # The axes are (step, node, node).
        system = np.eye(MAX_NODE_COUNT) - INTEGRATION_MATRIX * (alpha_h - gamma_h)[:, None, :]
        sources = np.stack([np.ones_like(t), gamma_h * NODES], axis=-1)
        # Each has the axes (step, node).
        propagator, response = np.moveaxis(np.linalg.solve(system, sources), -1, 0)

        # θ₀/T of each step, which is θ/T at the last node of the previous step.
        step_initial_values = [0.0]
        for step_propagator, step_response in zip(
            propagator[:-1, -1].tolist(), response[:-1, -1].tolist(), strict=True
        ):
            step_initial_values.append(step_propagator * step_initial_values[-1] + step_response)

        with np.errstate(over="ignore", invalid="ignore"):  # the process checks the range of θ
            particular = drive.bath.temperature * (
                propagator * np.array(step_initial_values)[:, None] + response
            )
            self.particular_solution = Panels(edges, CHEBYSHEV_TRANSFORM @ particular.T)
            weights = alpha_h * INTEGRATION_MATRIX[-1]  # of the quadrature of ∫α dt
            self.work_integrals = (
                np.vdot(weights, self._compute_homogeneous_solution(t)),
                np.vdot(weights, particular),
            )

    def _compute_homogeneous_solution(self, t: Floats) -> Floats:
        """Return exp[∫(α − Γ) dt], the factor of θ(0) in θ(t)."""
        return np.exp(self.drive.log_work_parameter(t) - self.drive.bath.rate * t)

    def compute_theta(self, t: Floats, initial_theta: float) -> Floats:
        return initial_theta * self._compute_homogeneous_solution(t) + self.particular_solution(t)

    def integrate_work(self, initial_theta: float) -> float:
        homogeneous_work, particular_work = self.work_integrals
        return float(initial_theta * homogeneous_work + particular_work)


def _compute_exprel2(x: float) -> float:
    """Return (eˣ − 1 − x)/x², without cancellation at small x."""
    if abs(x) < _SERIES_LIMIT:
        return sum(x**k / math.factorial(k + 2) for k in range(_SERIES_TERM_COUNT))
    return float((exprel(x) - 1) / x)
