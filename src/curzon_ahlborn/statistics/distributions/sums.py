"""The distributions of work, heat, power and the paper's ζ, which are all weighted sums.

Over N cycles of the period τ, with the mean efficiency η and the heat input Q_H,

    power = −W/Nτ ,        ζ = −(W + ηQ_H)/⟨Q_H⟩ .

Each function here only chooses the weights of a `WeightedSum`. `WeightedSumDistribution` inverts
its generating function.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..._common.validate import validate_integer
from ...models import Engine, System, resolve_cyclic_model, resolve_model
from ...models.interface import MAX_CYCLES
from ...protocol.strokes import Bath
from .._weighted_sum import PROPORTIONALITY_TOLERANCE, ZERO_TOLERANCE, WeightedSum
from ._sum_distribution import WeightedSumDistribution
from .law import Law


def work_distribution(process: System, cycles: int = 1) -> Law:
    """Compute the distribution of the work W done on the particle.

    Parameters
    ----------
    process
        A `Process`, a `Cycle`, an `Oscillator` or an `Apparatus`.
    cycles
        The number of consecutive cycles that the work is summed over, up to 10⁶.

    Returns
    -------
    Law
        Densities and probabilities keep their relative accuracy far into both tails, or raise
        ArithmeticError. If λ only rises, or only falls, the distribution ends at 0. Where a
        density has a pole, it is ``inf``.

    Raises
    ------
    ValueError
        If the work is exactly 0, as in a trap at rest.

    Examples
    --------
    >>> from curzon_ahlborn import Isotherm, Process
    >>> squeeze = Isotherm(Bath(300, 1), duration=4, ratio=2)
    >>> law = work_distribution(Process([squeeze], initial_temperature=300))
    >>> print(*law.support(), f"{law.mean():.2f} {law.cdf(100):.4f}")
    0.0 inf 238.83 0.1356
    """
    weighted_sum = WeightedSum.from_arguments(resolve_model(process), 1, None, cycles)
    name = format_quantity_name("work", weighted_sum.cycle_count)
    mean = weighted_sum.cycle_count * weighted_sum.model.mean_work
    law = WeightedSumDistribution(name, weighted_sum, mean)
    return _validate_nondegenerate(
        law, weighted_sum, "process must vary λ, or its work is exactly 0"
    )


def heat_distribution(process: System, bath: Bath | Iterable[Bath], cycles: int = 1) -> Law:
    """Compute the distribution of the heat Q that flows from ``bath`` into the particle.

    Baths that differ in their rate are different baths, even at one temperature. Give several,
    such as ``cycle.heat_sources``, for the sum of their heats. The other arguments and the result
    are as for `work_distribution`.

    Examples
    --------
    At rest in a harmonic trap the mean heat is 0, and its distribution is Laplace's:

    >>> from curzon_ahlborn import Isotherm, Process
    >>> bath = Bath(300, 1)
    >>> rest = Process([Isotherm(bath, 50, 1)], initial_temperature=300)
    >>> print(f"{1 / heat_distribution(rest, bath).pdf(0):.4f}")
    600.0000
    """
    model = resolve_model(process)
    is_collection = isinstance(bath, Iterable) and not isinstance(bath, str | Mapping)
    baths: list[Any] = list(bath) if is_collection else [bath]  # type: ignore[arg-type]
    baths_description = (
        f"the baths of the process are {model.baths}" if model.baths else "the process has none"
    )
    for candidate in baths or [bath]:
        if not isinstance(candidate, Bath):
            raise TypeError(
                f"bath must be a Bath or several, got {candidate!r}; {baths_description}"
            )
        if candidate not in model.baths:
            raise ValueError(
                f"bath = {candidate} never touches the particle, so its heat is exactly 0 and has "
                f"no density; {baths_description}"
            )
    weighted_sum = WeightedSum.from_arguments(model, 0, dict.fromkeys(baths, 1.0), cycles)
    name = format_quantity_name("heat", weighted_sum.cycle_count)
    mean_per_cycle = math.fsum(model.mean_heat[source] for source in weighted_sum.heat)
    law = WeightedSumDistribution(name, weighted_sum, weighted_sum.cycle_count * mean_per_cycle)
    return _validate_nondegenerate(
        law, weighted_sum, "bath must act for longer, or its heat is exactly 0"
    )


def power_distribution(cycle: Engine, cycles: int = 1) -> Law:
    """Compute the distribution of the power, as in Fig. 2(a).

    The power is the work output :math:`-W` over the duration of all the cycles.

    Parameters
    ----------
    cycle
        Any cycle. It need not be an engine.
    cycles
        The number of consecutive cycles that the power is averaged over, up to 10⁶.

    Returns
    -------
    Law
        With ``pdf``, ``logpdf``, ``cdf``, ``sf``, ``ppf``, ``mean``, ``var``, ``rvs`` and the rest.
        Densities and probabilities keep their relative accuracy far into both tails, or raise
        ArithmeticError.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> law = power_distribution(cycle)
    >>> print(f"{law.mean():.3f}, negative with probability {law.cdf(0):.3f}")
    14.067, negative with probability 0.281
    """
    model = resolve_cyclic_model(cycle)
    cycle_count = validate_integer("cycles", cycles, maximum=MAX_CYCLES)
    weighted_sum = WeightedSum(model, -1 / (cycle_count * model.period), {}, cycle_count)
    name = format_quantity_name("power", cycle_count)
    law = WeightedSumDistribution(name, weighted_sum, model.mean_power)
    return _validate_nondegenerate(
        law, weighted_sum, "cycle must vary λ, or its power is exactly 0"
    )


def efficiency_distribution(cycle: Engine, cycles: int = 1) -> Law:
    r"""Compute the distribution of the paper's fluctuating efficiency ζ, as in Fig. 2(b).

    :math:`\zeta = -(W + \eta Q_H)/\langle Q_H\rangle` is a deviation from the mean efficiency η,
    so its mean is zero. It is not :math:`-W/Q_H`, for which see `ratio_efficiency_distribution`.
    :math:`Q_H` is the heat from the cycle's ``heat_sources``. The cycle must be an engine;
    otherwise the arguments and the result are as for `power_distribution`.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> law = efficiency_distribution(cycle)
    >>> print(f"{law.var():.7f}")
    0.1635465
    """
    model = resolve_cyclic_model(cycle)
    cycle_count = validate_integer("cycles", cycles, maximum=MAX_CYCLES)
    eta = model.efficiency
    weight = eta / (cycle_count * model.mean_work)  # −1/⟨Q_H⟩
    heat_weights = dict.fromkeys(model.heat_sources, eta * weight)
    weighted_sum = WeightedSum(model, weight, heat_weights, cycle_count)
    name = format_quantity_name("efficiency deviation zeta", cycle_count)
    law = WeightedSumDistribution(name, weighted_sum, mean=0.0)
    # ζ is 0 if the scale of W + ηQ_H is negligible compared with the standard deviation of W. A
    # cheap upper bound on that is tested first, so an ordinary cycle needs no second distribution.
    residual_scale = law.decay_length / abs(weight)
    work_scale_bound = model.energy_scale + model.gross_work
    if (
        residual_scale <= PROPORTIONALITY_TOLERANCE * work_scale_bound
        and residual_scale <= PROPORTIONALITY_TOLERANCE * work_distribution(model).std()
    ):
        raise ValueError(
            "cycle must have a fluctuating efficiency, but here W = −η Q_H on every trajectory "
            "(as in an Otto cycle), so ζ is exactly 0 and has no density"
        )
    return law


def format_quantity_name(name: str, cycle_count: int) -> str:
    """Return the display name of a quantity that is taken over ``cycle_count`` cycles."""
    return name if cycle_count == 1 else f"{name} over {cycle_count:,} cycles"


def _validate_nondegenerate(
    law: WeightedSumDistribution, weighted_sum: WeightedSum, message: str
) -> Law:
    """Return ``law``, or raise ValueError if the sum is 0 on every trajectory, up to rounding."""
    largest_term = max(
        weighted_sum.typical_magnitude, abs(weighted_sum.work) * weighted_sum.model.gross_work
    )
    if law.decay_length <= ZERO_TOLERANCE * largest_term:
        raise ValueError(f"{message} and has no density")
    return law
