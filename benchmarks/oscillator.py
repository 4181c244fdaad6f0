"""The Oscillator's density of the power against solve_ivp, and its cost per oscillation."""

import math
import tracemalloc
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca

from .harness import Target, make_cycle, print_table, time_implementations

OMEGA_OVER_GAMMA = 30  # ω/γ, with the cold bath's γ = 1
POWERS = np.linspace(-150, 180, 500)
ACCURACY = 1e-8  # the documented accuracy of the generating function


def compute_density(
    period: float, frequency: float = OMEGA_OVER_GAMMA, oscillator_class: type = ca.Oscillator
) -> np.ndarray:
    return ca.power_distribution(oscillator_class(make_cycle(1, period), frequency)).pdf(POWERS)


def record_contour_points(period: float) -> np.ndarray:
    """Return the complex s at which the density is evaluated, without the contour search's."""
    recorded = []

    class Recorder(ca.Oscillator):
        def transfer(self, s: np.ndarray, u: Mapping, level: int):
            recorded.append(s)
            return super().transfer(s, u, level)

    compute_density(period, oscillator_class=Recorder)
    return np.concatenate([s[s.imag != 0] for s in recorded[1:]])


def integrate_with_solve_ivp(
    oscillator: ca.Oscillator, s: np.ndarray, tolerance: float
) -> np.ndarray:
    """Compute b = I⁻² from Eq. 12.3 by DOP853, for all ``s`` in one call.

    The steady state is taken from ``oscillator``, which favours the peer.
    """
    unit, omega = oscillator.energy_scale, oscillator.frequency
    (xx, xv), (_, vv) = oscillator.covariance(0) / unit * np.outer([omega, 1], [omega, 1])
    y, z = np.outer([1, xx, xv, vv, xx * vv - xv**2], np.ones_like(s)).ravel(), unit * s
    for segment in oscillator.segments:
        bath, log_k_change = segment.bath, 2 * segment.leg.stroke.log_ratio
        g, heating = (bath.rate, 2 * bath.rate * bath.temperature / unit) if bath else (0, 0)
        start_log_k, time = 2 * segment.leg.start_log_work_parameter, segment.duration
        matrix = np.zeros((5, 5))
        matrix[1, 2], matrix[2, 2:4], matrix[3, 0] = 2 * omega, (-g, omega), heating
        matrix[3, 3], matrix[4, 1], matrix[4, 4] = -2 * g, heating, -2 * g

        def compute_derivative(
            t,
            y,
            bath=bath,
            log_k_change=log_k_change,
            start_log_k=start_log_k,
            time=time,
            matrix=matrix,
        ):
            x = t / time
            fraction, speed = (x, 1) if bath else (x * x * (3 - 2 * x), 6 * x * (1 - x))
            k = math.exp(start_log_k + log_k_change * fraction)
            matrix[2, 1], matrix[3, 2] = -omega * k, -2 * omega * k
            y = y.reshape(5, -1)
            rates = (matrix @ y.view(float)).view(complex)
            rates[::3] -= (k * log_k_change * speed / time * z) * y[1::3]
            return rates.ravel()

        options = {"t_eval": [time], "rtol": tolerance, "atol": tolerance}
        y = solve_ivp(compute_derivative, (0, time), y, "DOP853", **options).y[:, 0].copy()
    return y[: len(s)]


def run_benchmark() -> list[Target]:
    rows, targets = [], []
    for period in (5, 20):
        oscillator, s = (
            ca.Oscillator(make_cycle(1, period), OMEGA_OVER_GAMMA),
            record_contour_points(period),
        )
        with np.errstate(all="ignore"):  # the contour passes beyond the divergences
            logarithm = oscillator.transfer(s, {}, 0).log_b()[0]
        # Errors are weighted by |I|, so the peer need not be accurate where I is negligible.
        magnitude = np.exp(-logarithm.real / 2)
        for tolerance in 10 ** np.arange(-5, -13, -0.5):
            relative_error = (
                np.abs(integrate_with_solve_ivp(oscillator, s, tolerance) / np.exp(logarithm) - 1)
                / 2
            )
            if (max_difference := (relative_error * magnitude).max() / magnitude.max()) < ACCURACY:
                break
        else:
            raise SystemExit(
                f"solve_ivp differs from our generating function by {max_difference:.1g}."
            )
        peer = partial(integrate_with_solve_ivp, oscillator, s, tolerance)
        results = time_implementations({"package": partial(compute_density, period), "peer": peer})
        package_seconds, peer_seconds = results["package"][0], results["peer"][0]
        cells = (
            f"{1e3 * package_seconds:.0f}",
            f"{1e3 * peer_seconds:.0f}",
            f"{peer_seconds / package_seconds:.1f}",
            f"{max_difference:.0e}",
        )
        rows.append([f"{period}", f"{len(s)}", *cells])
        targets.append(
            (f"Oscillator, period {period}, against solve_ivp", peer_seconds / package_seconds, 20)
        )
    header = [
        "Period",
        "Arguments",
        "Ours, ms",
        "solve_ivp, ms",
        "Time over ours",
        "Difference in I",
    ]
    print_table("Any damping", header, rows)

    rows = []
    for frequency in (100, 1000, 10_000):
        run = partial(compute_density, 20, frequency)
        seconds = time_implementations({"package": run}, round_count=2)["package"][0]
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        oscillator = ca.Oscillator(make_cycle(1, 20), 1, 0)
        t = np.linspace(0, oscillator.period, 10_001)
        oscillation_count = frequency * np.trapezoid(oscillator.work_parameter(t), t) / (2 * np.pi)
        row = f"{frequency:,}", f"{oscillation_count:,.0f}", f"{seconds:.2f}", f"{peak / 1e6:.1f}"
        rows.append(row)
    print_table("Cost of the oscillations", ["ω/γ", "Oscillations", "Seconds", "Peak MB"], rows)
    return targets
