"""The cumulants and the interval of convergence of any weighted sum of work and heats."""

from collections.abc import Mapping

from .._numerics.arrays import Floats
from ..models import System, resolve_model
from ..protocol.strokes import Bath
from ._weighted_sum import WeightedSum, compute_endpoint_tolerance


def cumulants(
    process: System,
    order: int = 4,
    work: float = 1,
    heat: Mapping[Bath, float] | None = None,
    cycles: int = 1,
) -> Floats:
    """Compute the exact cumulants of the work, of a heat, or of any weighted sum of them.

    Parameters
    ----------
    process
        A `Cycle`, a `Process`, an `Oscillator` or an `Apparatus`.
    order
        The highest cumulant, up to 12. The first two are the mean and the variance.
    work, heat
        The weight of the work, and that of each bath's heat. For one bath's heat alone, pass
        ``work=0, heat={bath: 1}``.
    cycles
        The number of consecutive cycles, up to 10⁶, with their correlation.

    Raises
    ------
    ArithmeticError
        If a cumulant is lost in rounding, as a high one is in a very slow `Apparatus` or
        `Oscillator`. The message gives the highest order that is accurate.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> cumulants(cycle, order=2).round(1).tolist()
    [-281.3, 281245.5]
    """
    weighted_sum = WeightedSum.from_arguments(resolve_model(process), work, heat, cycles)
    return weighted_sum.compute_verified_cumulants(order)


def convergence_interval(
    process: System,
    work: float = 1,
    heat: Mapping[Bath, float] | None = None,
    cycles: int = 1,
) -> tuple[float, float]:
    r"""Find the open interval of real s in which the generating function is finite.

    That function is :math:`\langle e^{sX}\rangle`, where X is the weighted sum of `cumulants`, by
    default the work. The endpoints are the decay rates of the exponential tails of its density.

    Examples
    --------
    >>> from curzon_ahlborn import Process, Quench
    >>> low, high = convergence_interval(Process([Quench(2)], initial_temperature=4))
    >>> low, round(high, 10)
    (-inf, 0.25)
    """
    weighted_sum = WeightedSum.from_arguments(resolve_model(process), work, heat, cycles)
    low, high = weighted_sum.model.refine(
        weighted_sum.find_convergence_interval, compute_endpoint_tolerance
    )
    return float(low), float(high)
