"""The rates of the particle's modes in each step: the eigenvalues of its equation at z = 0.

With a mass m, write γ = f/m and ω² = k/m. The second moments then have modes with the rates

    γ ± √(γ² − 4ω²)        and        γ .

Underdamped, the first two oscillate at about 2ω, and all decay at γ. Overdamped, the velocity
decays at about 2γ and the position at about 2k/f, which for a bead in water is 10⁴ times slower.
Without a mass only 2k/f is left. We call the largest modulus *fast* and the smallest *slow*.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics.arrays import Bools, Floats, Indices
from .._gaussian.state import P, Q, R
from ._scaled_equation import ScaledEquation
from ._steps import TableSteps

_ENDPOINT_FRACTIONS = np.array([0.0, 1.0])
# Without oscillation, the fast rate is at most twice the decay rate γ. The friction may vary by the
# factor exp(1/2) within a step, which makes 3.3. So beyond this ratio the fast mode oscillates.
_OSCILLATION_RATE_RATIO = 4


@dataclass(frozen=True)
class ModeRates:
    """Rates times the duration of each step. Every array has the shape (step,), and is 0 in a jump.

    Attributes
    ----------
    fast, slow
        The moduli of the fast and of the slow mode, each at the end of the step where it is larger.
        They determine how short a step must be to resolve that mode.
    fast_decay, slow_decay
        Lower bounds on their decay rates. They determine how long a transient lasts.
    ballistic
        γω²h³. From rest, the noise first moves the velocity, and only through it the position. The
        variance of x then grows to about this fraction of its equilibrium. Without a mass it is
        infinite, which sets no limit.
    gap
        A lower bound on |√(γ² − 4ω²)|, which separates the modes. It is 0 if the step crosses
        critical damping, or if the equation does not support modal steps.
    """

    fast: Floats
    fast_decay: Floats
    slow: Floats
    slow_decay: Floats
    ballistic: Floats
    gap: Floats

    @classmethod
    def from_steps(cls, equation: ScaledEquation, steps: TableSteps) -> Self:
        """Compute the rates from the matrix A at both ends of each step."""
        has_duration = steps.duration > 0
        timed_steps = steps if has_duration.all() else steps[has_duration]
        A, _ = equation.compute_matrices(timed_steps, _ENDPOINT_FRACTIONS)
        if not all(np.isfinite(entry).all() for entry in A.values()):
            raise ValueError(
                "equation.matrices returned an A that is not finite for this table; "
                "check whether it divides by a friction_kg_per_s of 0"
            )
        zero = np.zeros((2, has_duration.sum()))
        pp, pq, rq, rr = (A.get(key, zero) for key in ((P, P), (P, Q), (R, Q), (R, R)))

        gap = zero
        if equation.moment_count == 1:
            fast = decay = slow = -pp
            ballistic = np.full_like(pp, np.inf)
        else:
            # These four entries are twice the drift matrix of (x, v). Its two eigenvalues are the
            # rates with the square root, whose mean is γ and whose product is 4ω².
            decay = -(pp + rr) / 2
            product = pp * rr - pq * rq
            is_overdamped = decay**2 > product
            root = np.sqrt(np.abs(decay**2 - product))
            fast = np.where(is_overdamped, decay + root, np.sqrt(product))
            slow = np.where(is_overdamped, product / fast, decay)
            ballistic = decay * product / 4
            if equation.supports_modal_steps:
                gap = root * (is_overdamped[0] == is_overdamped[1])

        def insert_jump_zeros(values: Floats) -> Floats:
            result = np.zeros(len(steps))
            result[has_duration] = values
            return result

        return cls(
            fast=insert_jump_zeros(fast.max(axis=0)),
            fast_decay=insert_jump_zeros(decay.min(axis=0)),
            slow=insert_jump_zeros(slow.max(axis=0)),
            slow_decay=insert_jump_zeros(slow.min(axis=0)),
            ballistic=insert_jump_zeros(ballistic.max(axis=0)),
            gap=insert_jump_zeros(gap.min(axis=0)),
        )

    def select_steps(self, index: slice | Indices, fractions: Floats | float = 1.0) -> Self:
        """Return the rates of the steps at ``index``, with durations scaled by ``fractions``."""
        return type(self)(
            fast=self.fast[index] * fractions,
            fast_decay=self.fast_decay[index] * fractions,
            slow=self.slow[index] * fractions,
            slow_decay=self.slow_decay[index] * fractions,
            ballistic=self.ballistic[index] * fractions**3,
            gap=self.gap[index] * fractions,
        )

    @property
    def is_oscillating(self) -> Bools:
        """Whether the fast mode of each step is an oscillation, and not a decay."""
        return self.fast > _OSCILLATION_RATE_RATIO * self.fast_decay

    @property
    def envelope(self) -> Floats:
        """The largest rate apart from the fast mode: 2γ, of det C, in an oscillation, or `slow`."""
        return np.where(self.is_oscillating, 2 * self.slow, self.slow)

    @property
    def added_variance(self) -> Floats:
        """The approximate variance that each step's noise adds to x, relative to equilibrium.

        It grows first ballistically, then by diffusion, and then stays at 1.
        """
        return np.minimum(np.minimum(self.ballistic, self.slow), 1)
