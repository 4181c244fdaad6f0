"""The paper's model, Eq. 3, for any n, as a product of 2×2 matrices.

Weighted by exp(sW + Σ uQ), the energy keeps a Gamma distribution with f/2 as its shape. Its
temperature ψ obeys the Riccati equation (19), which ψ = a/b makes linear (Eq. 4.3):

    a′ = (α − Γ) a + ΓT b ,        b′ = −zα a ,        z = s − u .

The generating function is then b^(−f/2) (Eq. 4.4). The heat of a stroke is E_end − E_start − W, so
besides z it contributes the weights exp(−uE) at the stroke's start and exp(uE) at its end (Eq.
4.5).

Energies are in units of the initial temperature, so that (a, b) starts as (1, 1).
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from ..._common.pickling import Reconstructible, register_class
from ..._numerics.arrays import Floats, Numbers
from ..._numerics.products import Factor
from ..._numerics.series import Series
from ...protocol.cycles import Cycle
from ...protocol.drive import Drive
from ...protocol.process import Process
from ...protocol.strokes import Bath
from ..interface import Model
from ._matrices import EnergyMatrices
from ._series import EnergySeriesFactory

# The maximum number of exponential pieces in all the Drives of a process. The run time is
# proportional to it and reaches seconds here, so `refine` raises ArithmeticError if it has not
# converged by then.
MAX_PIECE_COUNT = 2**17


class _MatrixFactory[F: Factor](Protocol):
    """Builds stroke matrices as numbers (`EnergyMatrices`) or series (`EnergySeriesFactory`)."""

    def make_quench(self, weight: Any, ratio: float) -> F:
        """Return the matrix that weights by exp(weight × E), and then multiplies E by ``ratio``."""

    def make_isotherms(
        self, z: Any, temperature: float, relaxations: Floats, log_ratios: Floats
    ) -> F:
        """Return the product of exponential strokes with these Γτ and ατ, weighted by exp(zW)."""

    def prepend_quench(self, later: F, weight: Any, ratio: float, /) -> F:
        """Return ``later @ make_quench(weight, ratio)``."""


@register_class("energy model")
class EnergyModel(Model, Reconstructible):
    """The energy of a weakly damped particle under ``process``."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.periodic = isinstance(process, Cycle)
        self.baths = process.baths
        self.energy_scale = process.initial_temperature
        self.exponent = -process.degrees_of_freedom / 2
        self.start = np.ones(2)

    @property
    def period(self) -> float:
        return self.process.duration

    @property
    def mean_work(self) -> float:
        return self.process.mean_work

    @property
    def gross_work(self) -> float:
        return self.process.gross_work

    @property
    def mean_heat(self) -> Mapping[Bath, float]:
        return self.process.mean_heat

    def transfer(self, s: Numbers, u: Mapping[Bath, Numbers], level: int) -> EnergyMatrices:
        return self._multiply_strokes(EnergyMatrices, s + 0j, u, level)

    def series(self, s: float, u: Mapping[Bath, float], order: int, level: int) -> Series:
        return self._multiply_strokes(EnergySeriesFactory(order), s, u, level)

    def _multiply_strokes[F: Factor](
        self, factory: _MatrixFactory[F], s: Any, u: Mapping[Bath, Any], level: int
    ) -> F:
        """Compute the transfer matrix of the whole process.

        Between two baths the energy is only multiplied by the quenches' ratios. So all the weights
        in that interval, of the quenches' work and of the heats on either side, are one weight
        exp(weight × E) on the energy with which the particle left the bath. They are summed before
        they are applied, because they can be large and cancel.
        """
        energy_unit = self.energy_scale
        factors = []
        weight = 0 * s
        ratio = 1.0  # of the quenches since the last bath
        for stroke in self.process.strokes:
            if stroke.bath is None:
                weight = weight + s * ratio * np.expm1(stroke.log_ratio)
                ratio *= stroke.ratio
                continue
            u_bath = u.get(stroke.bath, 0 * s)
            durations, log_ratios = stroke.exponential_pieces(level)
            bath_matrix = factory.make_isotherms(
                energy_unit * (s - u_bath),
                stroke.bath.temperature / energy_unit,
                stroke.bath.rate * durations,
                log_ratios,
            )
            weight = weight - ratio * u_bath  # exp(−uE) at this stroke's start
            factors.append(factory.prepend_quench(bath_matrix, energy_unit * weight, ratio))
            weight = u_bath  # exp(uE) at its end
            ratio = 1.0
        product = factory.make_quench(energy_unit * weight, ratio)
        for factor in reversed(factors):
            product = product @ factor
        return product

    def refine[A: Numbers](
        self, compute: Callable[[int], A], tolerance: Callable[[A], Floats]
    ) -> A:
        """Return ``compute(level)`` once halving the Drives' pieces changes it within tolerance."""
        drives = [stroke for stroke in self.process.strokes if isinstance(stroke, Drive)]
        if not drives:
            return compute(0)
        coarse = compute(1)
        level = 2
        while sum(len(drive.exponential_pieces(level)[0]) for drive in drives) <= MAX_PIECE_COUNT:
            fine = compute(level)
            with np.errstate(invalid="ignore"):  # inf − inf where both diverge
                change = np.abs(fine - coarse)
                is_close = np.isfinite(change) & (change <= tolerance(fine))
            if np.all(is_close | (fine == coarse)):
                return fine
            coarse = fine
            level += 1
        raise ArithmeticError(
            f"a Drive did not converge in {MAX_PIECE_COUNT} steps: its work_parameter varies too "
            "rapidly, its duration is too long, or an argument is too close to a divergence"
        )
