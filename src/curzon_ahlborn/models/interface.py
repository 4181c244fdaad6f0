r"""The interface through which the statistics read a model.

In every model here, weighting the trajectories by :math:`\exp(sW + \sum uQ)` keeps the distribution
of the state in one family. Its parameters form a vector, which each stroke multiplies by a transfer
matrix. The vector's last entry, b, gives the generating function as :math:`I = b^\text{exponent}`.

A *period* is one cycle, or the whole of an open process.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Protocol, Self

from .._numerics.arrays import Bools, Complex, Floats, Numbers
from .._numerics.series import Series
from ..protocol._performance import Performance
from ..protocol.strokes import Bath

# Rounding in the many steps of a stroke adds an error to ln I in every cycle, of about a tenth of
# this tolerance. Finer steps only add more, so a smaller change between two refinement levels
# counts as converged.
ROUNDING_TOLERANCE_PER_CYCLE = 1e-11
# At this cycle count the error reaches 1e-6, the documented accuracy of the distributions.
MAX_CYCLES = 10**6
# Arguments up to this multiple of 1/energy_scale are cheap in every model. A larger one is
# approached geometrically, with this ratio, in case the average diverges first. The value affects
# only the run time.
ARGUMENT_SEARCH_FACTOR = 16.0


class Transfer(Protocol):
    """The transfer matrices of one or more periods, one for each argument."""

    def __matmul__(self, earlier: Self) -> Self: ...

    def log_b(self) -> tuple[Complex, Bools]:
        """Return the final ln b and, for real arguments, whether the average converges.

        The logarithm is the continuous one wherever the real parts of the arguments converge,
        and for every complex multiple of real arguments.
        """

    def log_growth(self) -> tuple[Floats, Bools]:
        """Return the long-run ln b per period at real arguments, and whether it converges."""


class Model(Performance):
    """A particle under a protocol. To add a model, it is usually simpler to write an `Equation`.

    Attributes
    ----------
    periodic : bool
        Whether the protocol is a cycle, which may be repeated.
    baths : tuple of Bath
        The distinct baths, in order of first contact.
    energy_scale : float
        A typical energy of the particle. Its inverse is a typical size of s and u.
    exponent : float
        The generating function is b raised to this power.
    start : ndarray
        The vector at the start, with b = 1.
    remote : float
        A search limit for models that are slow at large arguments. The search for the argument at
        which the average diverges stops once ln I exceeds its linear term, which the mean gives, by
        this amount. Any finite value also makes the distributions approach large arguments in small
        increments.
    """

    periodic: bool
    baths: tuple[Bath, ...]
    energy_scale: float
    exponent: float
    start: Floats
    remote: float = math.inf

    @abstractmethod
    def transfer(self, s: Numbers, u: Mapping[Bath, Numbers], level: int) -> Transfer:
        """Return the transfer matrices of one period, for 1-d arrays s and u of equal length.

        A bath that is missing from ``u`` has u = 0. For ``level``, see `refine`.
        """

    @abstractmethod
    def series(self, s: float, u: Mapping[Bath, float], order: int, level: int) -> Series:
        """Return the transfer matrix of one period at εs and εu, as a power series in ε."""

    def refine[A: Numbers](
        self, compute: Callable[[int], A], tolerance: Callable[[A], Floats]
    ) -> A:
        """Return ``compute(level)`` at a refinement level at which the result has converged.

        Higher levels have shorter steps. A model that fixes its steps in advance has only level 0.
        """
        return compute(0)

    def _recompute_series(self, s: float, u: Mapping[Bath, float], order: int) -> Series | None:
        """Return `series` with other rounding errors, or None if the model has no second route."""
        return None

    def never_positive(self, s: float, u: Mapping[Bath, float]) -> bool:
        """Return whether sW + Σ uQ is known to be at most 0 on every trajectory.

        If so, the search for a divergence is skipped. A model whose cost does not grow with the
        argument need not override this.
        """
        return False
