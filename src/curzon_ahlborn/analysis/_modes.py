"""The search for oscillators in a signal: the particle's modes, pickup, drift and coloured noise.

A mode of the particle follows the trap's frequency ω(t), so it is a sharp line in the spectrum
against the time ∫ ω dt/ω̄. A disturbance is a line or a band in the ordinary spectrum. Whatever the
model lacks is an excess in one of these spectra of its residuals, which are otherwise white.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from .._numerics.arrays import Floats
from ._likelihood import COARSE_TOLERANCE, Likelihood
from ._parameters import Fit, Mode, Parameters

_MAX_MODE_COUNT = 4  # besides the engine's
_MAX_INERTIAL_SAMPLE_COUNT = 2**17  # a mode that needs more to be seen is negligible
_OVERSAMPLING = 4  # time bins per sample; rounding to them scatters under 1% of a line's power
_MAX_GAP_STEPS = 16  # a longer gap is shortened, which only broadens a line
_FALSE_ALARM_PROBABILITY = 1e-5
_MIN_LIKELIHOOD_RATIO = 40  # 2 ln(likelihood ratio), for a mode's four parameters
_MAX_RESIDUAL = 20  # no mode explains a larger jump, which the checks report
_MAX_LINE_WIDTH = 1 / 16  # relative to the frequency
# An overdamped particle's own spectrum is broad, so only a clear line or a slow drift is fitted as
# a disturbance. Anything else would hide a wrong model.
_MIN_LOCAL_EXCESS = 2
_MIN_HIGH_FREQUENCY_POWER = 0.4  # less shows a filter, which the checks report
_MAX_DRIFT_RATE = 0.2  # relative to the mean of k/f
_FREQUENCY_STD = 0.05  # the relative error that is expected of the table's frequency
_MIN_SEPARATION = 0.01  # relative; a closer line is part of the engine's


class _Spectrum:
    """Periodograms against the table's phase if ``follows_table``, or else against the time."""

    def __init__(self, likelihood: Likelihood, p: Parameters, follows_table: bool) -> None:
        grid = likelihood.grid
        steps = np.diff(likelihood.time).clip(max=_MAX_GAP_STEPS * likelihood.step)
        spacing = likelihood.step
        if follows_table:
            midpoints = likelihood.compute_table_time(p)[1:] - steps / 2
            relative_frequency = np.sqrt(grid.stiffness / grid.mean_stiffness)
            steps *= grid.interpolate_periodic(relative_frequency, midpoints)
            spacing /= _OVERSAMPLING
        self._bins = np.rint(np.append(0, np.cumsum(steps)) / spacing).astype(np.intp)
        self._size = next_fast_len(int(self._bins[-1]) + 1, real=True)
        self.resolution = 2 * math.pi / (self._size * spacing)  # in radians per second
        self._term_count = int(math.pi / likelihood.step / self.resolution)

    def compute_power(self, values: Floats) -> Floats:
        """Compute the periodogram up to the Nyquist frequency. White noise gives its variance."""
        terms = rfft(np.bincount(self._bins, values, self._size))[: self._term_count]
        power: Floats = (terms.real**2 + terms.imag**2) / len(values)
        return power


class _Candidate(NamedTuple):
    log_likelihood_gain: float
    mode: Mode


def compute_mean_frequency(likelihood: Likelihood) -> float:
    """Return the table's angular frequency at the geometric mean of its stiffness."""
    return math.sqrt(likelihood.grid.mean_stiffness / likelihood.grid.mass)


def compute_mean_damping(likelihood: Likelihood) -> float:
    """Return the table's mean damping rate γ = f/m."""
    return float(likelihood.grid.bath_integral[-1]) / likelihood.grid.period


def make_particle_mode(
    likelihood: Likelihood, frequency: float, damping: float, variance: float
) -> Mode:
    """Return the mode with this mean ω and γ, and this ``variance`` in signal units."""
    grid = likelihood.grid
    stiffness_factor = (frequency / compute_mean_frequency(likelihood)) ** 2
    temperature = grid.integrate_temperature(1)[-1] / grid.bath_integral[-1]
    log_scale = math.log(temperature / (stiffness_factor * grid.mean_stiffness * variance)) / 2
    return Mode(
        log_scale, math.log(stiffness_factor), math.log(damping / compute_mean_damping(likelihood))
    )


def find_strongest_line(likelihood: Likelihood, p: Parameters) -> float:
    """Return the mean ω of the strongest mode that follows the table, on the clock of ``p``."""
    spectrum = _Spectrum(likelihood, p, follows_table=True)
    power = spectrum.compute_power(likelihood.signal - likelihood.signal.mean())
    frequency = spectrum.resolution * np.arange(len(power))
    width = math.ceil(_MIN_SEPARATION * compute_mean_frequency(likelihood) / spectrum.resolution)
    power[frequency < compute_mean_frequency(likelihood) / 8] = 0
    window_sums = np.cumsum(power)[width:] - np.cumsum(power)[:-width]
    return float((window_sums.argmax() + (width + 1) / 2) * spectrum.resolution)


def list_mode_names(likelihood: Likelihood, p: Parameters) -> list[str]:
    """Return the names of the free parameters of ``p.modes``."""
    names = []
    for index, mode in enumerate(p.modes):
        is_heated = mode.follows_table and likelihood.grid.has_heating
        names += [f"{index}.{field}" for field in Mode._fields[: 3 + is_heated]]
    return names


def add_modes(likelihood: Likelihood, fit: Fit) -> Fit:
    """Add modes to the local maximum ``fit`` for as long as its residuals show one."""
    base_names = [name for name in fit.free_names if "." not in name]
    while len(fit.parameters.modes) < _MAX_MODE_COUNT:
        p = fit.parameters
        if (candidate := max(_iter_candidates(likelihood, p), default=None)) is None:
            break
        p = p._replace(modes=(*p.modes, candidate.mode))
        names = [*base_names, *list_mode_names(likelihood, p)]
        extended = likelihood.maximize(p, names, COARSE_TOLERANCE)
        if extended.compute_likelihood_ratio_statistic(fit) < _MIN_LIKELIHOOD_RATIO:
            break
        *others, new_mode = extended.parameters.engine_mode, *extended.parameters.modes
        if new_mode.follows_table and _overlaps(likelihood, others, new_mode.log_stiffness):
            break
        fit = extended
    return fit


def _overlaps(likelihood: Likelihood, modes: Sequence[Mode], log_stiffness: float) -> bool:
    """Return whether a line at ``log_stiffness`` overlaps one of the particle's ``modes``."""
    relative_width = compute_mean_damping(likelihood) / compute_mean_frequency(likelihood)
    distances = (
        abs(mode.log_stiffness - log_stiffness) / 2 for mode in modes if mode.follows_table
    )
    return min(distances) < _MIN_SEPARATION + relative_width


def _iter_candidates(likelihood: Likelihood, p: Parameters) -> Iterator[_Candidate]:
    """Yield the significant excess of the residuals' spectra in the best window of each width."""
    grid = likelihood.grid
    if grid.has_inertia:
        likelihood = likelihood.select_samples(slice(_MAX_INERTIAL_SAMPLE_COUNT))
    (e,), (w,) = likelihood.compute_innovations(p)
    residuals = e / np.sqrt(w)
    residuals /= residuals.std()
    if np.abs(residuals).max() > _MAX_RESIDUAL:
        return
    for follows_table in (True, False) if grid.has_inertia else (False,):
        spectrum = _Spectrum(likelihood, p, follows_table)
        power = spectrum.compute_power(residuals)
        if not grid.has_inertia and power[-len(power) // 8 :].mean() < _MIN_HIGH_FREQUENCY_POWER:
            return
        cumulative = np.append(0, np.cumsum(power))
        threshold = math.log(len(power) / _FALSE_ALARM_PROBABILITY)
        signal_power = None
        for width in (2 ** np.arange(1, math.log2(len(power)) - 1)).astype(int).tolist():
            first = np.arange(0, len(power) - width, width // 2)
            excess = (cumulative[first + width] - cumulative[first]) / width
            is_line = width < _MAX_LINE_WIDTH * first
            if follows_table:
                excess *= is_line
            elif not grid.has_inertia:
                rate = math.exp(p.log_stiffness) * grid.stiffness_integral[-1] / grid.period
                is_slow = (first + width) * spectrum.resolution < _MAX_DRIFT_RATE * rate
                # Compare with the window that is two widths higher, or the last one.
                baseline = excess[np.minimum(np.arange(len(excess)) + 4, len(excess) - 1)]
                excess *= (is_slow | is_line) & (excess > _MIN_LOCAL_EXCESS * baseline.clip(1))
            ratio = max(float(excess.max()), 1)
            # The terms are exponentially distributed, which gives this log-likelihood ratio.
            if (gain := width * (ratio - 1 - math.log(ratio))) < threshold:
                continue
            window = first[excess.argmax()] + np.arange(width)
            frequency = max(np.average(window, weights=power[window]), 0.5) * spectrum.resolution
            damping = width * spectrum.resolution / 2
            if signal_power is None:
                signal_power = spectrum.compute_power(likelihood.signal - p.offset)
            variance = signal_power[window].sum() / len(power) * (1 - 1 / ratio)
            if follows_table:
                mode = make_particle_mode(likelihood, frequency, damping, variance)
                if not _overlaps(likelihood, (p.engine_mode, *p.modes), mode.log_stiffness):
                    # On a tie, as under a constant table, the line is taken as the particle's.
                    yield _Candidate(1.2 * gain, mode)
            else:
                logs = -math.log(variance) / 2, 2 * math.log(frequency), math.log(damping)
                yield _Candidate(gain, Mode(*logs, follows_table=False))


def select_engine_mode(p: Parameters) -> Parameters:
    """Make the mode that is strong and near the table's frequency the engine's."""

    def compute_plausibility(mode: Mode) -> float:
        log_variance = -2 * mode.log_scale - mode.log_stiffness
        return log_variance - (mode.log_stiffness / 2 / _FREQUENCY_STD) ** 2 / 2

    modes = [p.engine_mode, *p.modes]
    best = max((mode for mode in modes if mode.follows_table), key=compute_plausibility)
    modes.remove(best)
    return p.replace_values(Mode._fields[:4], best[:4])._replace(modes=tuple(modes))
