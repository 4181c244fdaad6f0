"""The paper's Carnot-like cycle, and the closed forms of its optima."""

import math
from typing import overload

from numpy.typing import ArrayLike

from .._common.validate import (
    validate_array,
    validate_finite,
    validate_greater_than,
    validate_integer,
    validate_type,
)
from .._numerics.arrays import Floats
from ..protocol.cycles import Cycle
from ..protocol.strokes import Bath, Isotherm, Quench


def carnot_efficiency(hot: Bath, cold: Bath) -> float:
    """Return Carnot's bound, η_C = 1 − T_C/T_H."""
    _validate_baths(hot, cold)
    return (hot.temperature - cold.temperature) / hot.temperature


def curzon_ahlborn_efficiency(hot: Bath, cold: Bath) -> float:
    """Return the efficiency at maximum power, η_CA = 1 − √(T_C/T_H) (Eqs. 1 and 17).

    Examples
    --------
    >>> curzon_ahlborn_efficiency(Bath(400, 1), Bath(100, 1))
    0.5
    """
    return carnot_efficiency(hot, cold) / (1 + math.sqrt(cold.temperature / hot.temperature))


@overload
def max_power(hot: Bath, cold: Bath, n: int = 1, *, efficiency: float | None = None) -> float: ...


@overload
def max_power(hot: Bath, cold: Bath, n: int = 1, *, efficiency: ArrayLike) -> Floats: ...


def max_power(
    hot: Bath, cold: Bath, n: int = 1, *, efficiency: ArrayLike | None = None
) -> float | Floats:
    """Return the greatest mean power (Eq. 15), or the greatest at a given efficiency (Eq. S25).

    Parameters
    ----------
    hot, cold
        The two baths.
    n
        The trap is :math:`U = k x^{2n}/2n`.
    efficiency
        One value or an array, from 0 to η_C. The default is η_CA, the top of the curve.

    Examples
    --------
    >>> print(max_power(Bath(400, 1), Bath(100, 1), efficiency=[0, 0.5, 0.75]))
    [ 0. 25.  0.]
    """
    eta_carnot = carnot_efficiency(hot, cold)
    if efficiency is None:
        efficiency = curzon_ahlborn_efficiency(hot, cold)
    eta = validate_array("efficiency", efficiency)
    is_out_of_range = (eta < 0) | (eta > eta_carnot + 1e-15)
    if is_out_of_range.any():
        raise ValueError(
            f"efficiency must be from 0 to Carnot's {eta_carnot:.6g}, "
            f"got {eta[is_out_of_range].flat[0]}"
        )
    heat_capacity = (1 + 1 / validate_integer("n", n)) / 2
    conductance = heat_capacity / (hot.rate**-0.5 + cold.rate**-0.5) ** 2
    power: Floats = conductance * hot.temperature * eta * (eta_carnot - eta).clip(0) / (1 - eta)
    return power


def carnot_cycle(
    hot: Bath,
    cold: Bath,
    n: int = 1,
    *,
    compression_ratio: float,
    hot_duration: float,
    cold_duration: float,
) -> Cycle:
    """Build the Carnot-like cycle of Eqs. 8–14, from the cold stroke (corner A of Fig. 1).

    Its quenches are sized so that θ is constant along both isotherms. If the strokes are so
    fast that θ_H < θ_C, the cycle consumes work.

    Parameters
    ----------
    hot, cold
        The two baths.
    n
        The trap is :math:`U = k x^{2n}/2n`.
    compression_ratio
        The paper's r = λ₂/λ₁, greater than 1.
    hot_duration, cold_duration
        τ_H and τ_C. The cold stroke needs Γ_C τ_C > ln r.

    Examples
    --------
    >>> hot, cold = Bath(600, 1.2), Bath(300, 1)
    >>> cycle = carnot_cycle(hot, cold, compression_ratio=2, hot_duration=3, cold_duration=4)
    >>> round(cycle.efficiency, 4)
    0.2787
    """
    _validate_baths(hot, cold)
    log_r = math.log(validate_greater_than("compression_ratio", compression_ratio, 1))
    hot_duration = validate_greater_than("hot_duration", hot_duration)
    cold_duration = validate_greater_than("cold_duration", cold_duration)
    if cold.rate * cold_duration <= log_r:
        raise ValueError(
            f"cold_duration must exceed ln(compression_ratio)/cold.rate = {log_r / cold.rate:.6g}, "
            f"got {cold_duration:g}: a faster compression heats more than the bath can cool"
        )
    theta_cold = cold.temperature / (1 - log_r / (cold.rate * cold_duration))  # Eq. 9
    theta_hot = hot.temperature / (1 + log_r / (hot.rate * hot_duration))  # Eq. 11
    log_quench = math.log(theta_hot / theta_cold)
    return make_four_stroke_cycle(hot, cold, n, log_r, log_quench, hot_duration, cold_duration)


def max_power_cycle(
    hot: Bath,
    cold: Bath,
    n: int = 1,
    *,
    period: float | None = None,
    compression_ratio: float | None = None,
    efficiency: float | None = None,
) -> Cycle:
    """Build the Carnot-like cycle of greatest power (Eq. 16), or at an efficiency (Eqs. S21–S24).

    Parameters
    ----------
    hot, cold
        The two baths.
    n
        The trap is :math:`U = k x^{2n}/2n`.
    period, compression_ratio
        Give one of the two. It sets the size of the cycle, and not its mean power.
    efficiency
        Strictly between 0 and η_C. The default is η_CA.

    Examples
    --------
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), n=1, period=20)
    >>> round(cycle.mean_power, 3), round(cycle.efficiency, 4)
    (14.067, 0.2929)
    """
    eta_carnot = carnot_efficiency(hot, cold)
    if (period is None) == (compression_ratio is None):
        hint = f"; the third argument, {n}, was read as the trap's exponent n" if n != 1 else ""
        raise ValueError(
            "give exactly one of period and compression_ratio, "
            f"got period={period}, compression_ratio={compression_ratio}"
            + (hint if period is None else "")
        )
    if efficiency is None:
        efficiency = curzon_ahlborn_efficiency(hot, cold)
    eta = validate_finite("efficiency", efficiency)
    if not 0 < eta < eta_carnot:
        raise ValueError(
            f"efficiency must lie strictly between 0 and Carnot's {eta_carnot:.6g}, "
            f"got {efficiency}"
        )
    # Eqs. S21 and S22, per unit of ln r.
    numerator = (1 - eta) / cold.rate**0.5 + (1 - eta_carnot) / hot.rate**0.5
    common_factor = numerator / (eta_carnot - eta)
    hot_time_per_log_r = common_factor / hot.rate**0.5
    cold_time_per_log_r = common_factor / cold.rate**0.5
    if period is None:
        log_r = math.log(validate_greater_than("compression_ratio", compression_ratio, 1))
    else:
        log_r = validate_greater_than("period", period) / (hot_time_per_log_r + cold_time_per_log_r)
    log_quench = -math.log1p(-eta)
    return make_four_stroke_cycle(
        hot, cold, n, log_r, log_quench, hot_time_per_log_r * log_r, cold_time_per_log_r * log_r
    )


def make_four_stroke_cycle(
    hot: Bath,
    cold: Bath,
    n: int,
    log_r: float,
    log_quench: float,
    hot_duration: float,
    cold_duration: float,
) -> Cycle:
    """Build the cycle: cold compression, upward quench, hot expansion, downward quench."""
    strokes = [
        Isotherm(cold, cold_duration, log_ratio=log_r),
        Quench(log_ratio=log_quench),
        Isotherm(hot, hot_duration, log_ratio=-log_r),
        Quench(log_ratio=-log_quench),
    ]
    return Cycle(strokes, n)


def _validate_baths(hot: Bath, cold: Bath) -> None:
    validate_type("hot", hot, Bath)
    validate_type("cold", cold, Bath)
    if hot.temperature <= cold.temperature:
        raise ValueError(
            f"hot.temperature must exceed cold.temperature, got hot = {hot.temperature:g} and "
            f"cold = {cold.temperature:g}; are the baths swapped?"
        )
