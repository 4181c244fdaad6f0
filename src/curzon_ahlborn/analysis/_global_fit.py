"""The global maximum of the likelihood, found without an initial guess.

The delay may be anywhere in the cycle, and the clock's drift may accumulate to many periods. Both
are first estimated by a matched filter. If a square q, such as y² or (Δy)², has the expected value
m at its phase of the cycle, it adds about −(q/m + ln m)/2 to ln(likelihood). Expand 1/m and ln m in
harmonics of the cycle. The sum over the samples then needs only the Fourier transform of q in time,
in which a drift shifts the frequencies and a delay rotates their phases. So a few FFTs evaluate
every drift and delay. The best candidates are refined with the exact likelihood.

With inertia the likelihood has many maxima in each frequency, so `_modes` finds it in a spectrum.
The fit starts with a broad line on a short part of the signal, and is then extended to all of it.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._numerics.arrays import Floats
from . import _modes as modes
from ._clock_refinement import refine_clock_fit
from ._frame_covariance import CycleGrid
from ._likelihood import COARSE_TOLERANCE, MAX_DRIFT, Likelihood
from ._parameters import CLOCK_PARAMETERS, Fit, Mode, Parameters
from ._phase_average import make_cell_phases
from ._trajectory import Trajectory

_HARMONIC_COUNT = 16  # locates a peak to 1/64 of the cycle, from where Newton's method converges
_DELAY_COUNT = 4 * _HARMONIC_COUNT  # trial delays per cycle, and also time bins per cycle
_FFT_PADDING_FACTOR = 4  # the nearest FFT frequency then has at least 97% of a peak's amplitude
# The matched filter covers this many cycles, in about 0.1 s. The fit is then extended to the whole
# signal, over spans that grow by a constant factor.
_MAX_SEARCH_CYCLES = 2**14
_SPAN_GROWTH_FACTOR = 8
_STIFFNESS_GUESSES = 4.0 ** np.arange(-3, 4)  # Newton's method converges from a factor of 2 away
_GUESS_SAMPLE_COUNT = 2**12  # used to select one of those guesses
_PEAK_SAMPLE_COUNT = 2**17  # used to refine and compare the matched filter's peaks
_MAX_PEAK_COUNT = 3
_MAX_PEAK_DEFICIT = 50  # in ln(likelihood); no refinement of the clock gains this much
_SUBSAMPLE_BLOCK_COUNT = 64
_MIN_EXTENSION_SAMPLE_COUNT = 2**15
_INITIAL_TOLERANCE = 10  # on the square of the last step of a fit that is refined later
_INERTIAL_SAMPLE_COUNT = 2**15  # used to find the modes, or two cycles if that is more
_INITIAL_QUALITY_FACTOR = 30  # so broad a line tolerates the matched filter's error
_INERTIAL_SQUARE_WEIGHT = 0.03  # an oscillator's squares are correlated over many samples
# The dither's spectrum meets a mode's this many γ from its centre, or further.
_MIN_DITHER_BANDWIDTH = 20
_BASIC_PARAMETERS = "log_scale", "offset", "noise_variance", "log_stiffness"


def list_free_names(grid: CycleGrid) -> list[str]:
    """Return the parameters of the trap, the bath and the detector that this table determines."""
    optional_names = {
        "log_friction": grid.has_inertia,
        "roll_off": grid.has_inertia,
        "exposure": not grid.has_inertia,
        "heating": grid.has_heating,
        "gain_exponent": grid.has_modulation,
        "crosstalk": grid.has_modulation,
    }
    return [*_BASIC_PARAMETERS, *(name for name, is_free in optional_names.items() if is_free)]


def make_likelihood(grid: CycleGrid, time: Floats, signal: Floats, step: float) -> Likelihood:
    """Return the likelihood of a copy of ``signal``, with a dither added if there is inertia.

    The far wings of a resonance hold no energy. But the likelihood weights all frequencies equally,
    so the detector's filter, harmonics and noise there would decide the fit. White noise at the
    level of the motion's spectrum at frequency 0 masks them, and hides under 1% of the motion.
    """
    likelihood = Likelihood(grid, time, signal.copy(), step)
    if not grid.has_inertia:
        return likelihood
    frequency = modes.compute_mean_frequency(likelihood)
    damping = modes.compute_mean_damping(likelihood)
    intensity = 2 * damping * frequency**2 * likelihood.signal_std**2
    variance = intensity / (frequency**2 + (_MIN_DITHER_BANDWIDTH * damping) ** 2) ** 2 / step
    # The seed is arbitrary but unusual, since a simulated signal must not share it.
    dither = np.random.default_rng(0x2108_04128).normal(0, math.sqrt(variance), len(signal))
    return Likelihood(grid, time, signal + dither, step, variance)


def find_global_maximum(
    likelihood: Likelihood, fixed: Parameters, free_names: Sequence[str]
) -> tuple[Fit, list[Fit]]:
    """Return the best fit, and the candidate maxima that were compared on a subsample, best first.

    ``fixed`` has the values of the parameters that are not in ``free_names``. The fit has any
    other modes that the signal shows, whose parameters are free too.
    """
    grid = likelihood.grid
    span = _MAX_SEARCH_CYCLES * grid.period
    search_likelihood = _truncate_to_span(likelihood, span)
    matched_filter = MatchedFilter(search_likelihood, fixed, free_names)
    if grid.has_inertia:
        span = max(_INERTIAL_SAMPLE_COUNT * likelihood.step, 2 * grid.period)
        first_part = _truncate_to_span(likelihood, span)
        candidate_fits = _fit_inertial_peaks(first_part, matched_filter, fixed, free_names)
    else:
        candidate_fits = _fit_overdamped_peaks(search_likelihood, matched_filter, fixed, free_names)
    # Maxima that are equal within the search's accuracy keep the matched filter's order.
    best_value = max(fit.log_likelihood for fit in candidate_fits)
    candidate_fits.sort(key=lambda fit: -min(fit.log_likelihood, best_value - 1))
    p = candidate_fits[0].parameters
    drift_error = math.inf
    if grid.has_inertia:
        fit = modes.add_modes(first_part, first_part.maximize(p, free_names, _INITIAL_TOLERANCE))
        p = modes.select_engine_mode(fit.parameters)
        drift_error = fit.compute_error(drift=1)

    names = [*free_names, *modes.list_mode_names(likelihood, p)]
    while span < likelihood.duration:
        pivot = span / 2  # the time at which the clock is best known
        span *= _SPAN_GROWTH_FACTOR
        extended = _truncate_to_span(likelihood, span)
        sample_count = max(len(extended.time) // _SPAN_GROWTH_FACTOR, _MIN_EXTENSION_SAMPLE_COUNT)
        extended = subsample(extended, sample_count)
        if "drift" in free_names:  # after a long pause the phase may be unknown
            direction = np.array([-pivot * ("delay" in free_names), 1]) / extended.duration
            max_shift = min(4 * drift_error * extended.duration, grid.period / 2)
            p = _scan_clock(extended, p, direction, max_shift)
        fit = extended.maximize(p, names, _INITIAL_TOLERANCE)
        p, drift_error = fit.parameters, fit.compute_error(drift=1)
    fit = modes.add_modes(likelihood, likelihood.maximize(p, names))
    if not (grid.has_inertia and grid.has_modulation):  # an oscillation's phase has no cusp
        fit = refine_clock_fit(likelihood, fit)
    return fit, candidate_fits


def _fit_overdamped_peaks(
    likelihood: Likelihood, matched_filter: MatchedFilter, fixed: Parameters, names: Sequence[str]
) -> list[Fit]:
    """Return a coarse fit at each high peak of the matched filter."""
    guess_likelihood = subsample(likelihood, _GUESS_SAMPLE_COUNT)
    guesses = [
        _rescale_variances(guess_likelihood, matched_filter.find_peaks(guess)[0])
        for guess in _make_initial_guesses(likelihood, fixed)
    ]
    guess = max(guesses, key=guess_likelihood.evaluate_log)
    guess = guess_likelihood.maximize(guess, _BASIC_PARAMETERS, COARSE_TOLERANCE).parameters
    peaks = matched_filter.find_peaks(guess)
    if len(peaks) == 1 and len(likelihood.time) <= _PEAK_SAMPLE_COUNT:
        return [Fit(peaks[0], (), np.empty((0, 0)), 0.0)]
    subset = subsample(likelihood, _PEAK_SAMPLE_COUNT)
    names = [name for name in names if name in (*_BASIC_PARAMETERS, *CLOCK_PARAMETERS, "heating")]
    fits = [subset.maximize(p, names, COARSE_TOLERANCE) for p in peaks]
    min_value = max(fit.log_likelihood for fit in fits) - _MAX_PEAK_DEFICIT
    fits = [fit for fit in fits if fit.log_likelihood > min_value]
    return fits if len(fits) == 1 else [refine_clock_fit(subset, fit) for fit in fits]


def _fit_inertial_peaks(
    likelihood: Likelihood, matched_filter: MatchedFilter, fixed: Parameters, names: Sequence[str]
) -> list[Fit]:
    """Return a coarse fit of the strongest mode at each high peak of the matched filter."""
    offset = float(likelihood.signal.mean())
    total_variance = likelihood.signal_std**2
    # Most frequencies hold only noise, and an exponential variable's median is ln 2 of its mean.
    power = np.abs(rfft(likelihood.signal - offset, norm="ortho")) ** 2
    noise_variance = min(float(np.median(power)) / math.log(2), 0.9 * total_variance)
    table_frequency = modes.compute_mean_frequency(likelihood)
    table_damping = modes.compute_mean_damping(likelihood)

    def make_guess(p: Parameters, frequency: float, damping: float) -> Parameters:
        variance = total_variance - noise_variance
        mode = modes.make_particle_mode(likelihood, frequency, damping, variance)
        return p.replace_values(Mode._fields[:3], mode[:3])

    start = fixed._replace(
        offset=offset, noise_variance=max(noise_variance - likelihood.dither_variance, 0)
    )
    fits = []
    for peak in matched_filter.find_peaks(make_guess(start, table_frequency, table_damping)):
        frequency = modes.find_strongest_line(likelihood, peak)
        damping = max(frequency / _INITIAL_QUALITY_FACTOR, table_damping)
        # A strongly damped particle has no line, and the table is then the better guess.
        p = max(make_guess(peak, frequency, damping), peak, key=likelihood.evaluate_log)
        if "delay" in names:
            p = _scan_clock(likelihood, p, np.array([1, 0]), likelihood.grid.period / 8)
        first_names = [*_BASIC_PARAMETERS, "log_friction", *({"delay"} & set(names))]
        fits.append(likelihood.maximize(p, first_names, _INITIAL_TOLERANCE))
    return fits


def _scan_clock(
    likelihood: Likelihood, p: Parameters, direction: Floats, max_shift: float
) -> Parameters:
    """Add the best multiple of ``direction`` to the delay and the drift, on ever finer grids."""
    spacing = max_shift / 4
    while spacing > min(likelihood.step, likelihood.grid.period / 64):
        shifts = spacing * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])
        trials = [p.add_steps(CLOCK_PARAMETERS, shift * direction) for shift in shifts]
        p = max(trials, key=likelihood.evaluate_log)
        spacing /= 6
    return p


def select_frame_times(grid: CycleGrid, trajectory: Trajectory, exposure: float) -> Floats:
    """Return the time stamps, or uniform times fitted to them if those have a higher likelihood.

    Only the displacements between frames distinguish the two, so the delay need not be known.
    A signal that resolves an oscillation comes from a digitizer, whose samples are uniform.
    """
    uniform_time = trajectory.fit_uniform_times()
    if uniform_time is None:
        return trajectory.time
    if grid.has_inertia:
        return uniform_time

    def compute_max_log_likelihood(time: Floats) -> float:
        likelihood = subsample(Likelihood(grid, time, trajectory.position, trajectory.step), 2**14)
        guesses = _make_initial_guesses(likelihood, Parameters(exposure=exposure))
        guesses = [_rescale_variances(likelihood, guess) for guess in guesses]
        best_guess = max(guesses, key=likelihood.evaluate_log)
        if likelihood.evaluate_log(best_guess) == -math.inf:  # the exposures overlap
            return -math.inf
        free_names = "log_scale", "noise_variance", "log_stiffness"
        return likelihood.maximize(best_guess, free_names, COARSE_TOLERANCE).log_likelihood

    if compute_max_log_likelihood(uniform_time) > compute_max_log_likelihood(trajectory.time):
        return uniform_time
    return trajectory.time


def subsample(likelihood: Likelihood, sample_count: int) -> Likelihood:
    """Return the likelihood of about ``sample_count`` samples, in blocks across the signal."""
    total_count = len(likelihood.time)
    if total_count <= sample_count:
        return likelihood
    # Each block starts at an irrational fraction of its interval, to avoid aliasing with the cycle.
    # The first block starts at sample 0, which is the drift's reference time.
    block = np.arange(_SUBSAMPLE_BLOCK_COUNT)
    max_offset = (total_count - sample_count) // _SUBSAMPLE_BLOCK_COUNT
    offsets = (block * math.sqrt(2) % 1 * max_offset).astype(int)
    block_starts = block * (total_count // _SUBSAMPLE_BLOCK_COUNT) + offsets
    indices = (block_starts[:, None] + np.arange(sample_count // _SUBSAMPLE_BLOCK_COUNT)).ravel()
    return likelihood.select_samples(indices)


def _truncate_to_span(likelihood: Likelihood, span: float) -> Likelihood:
    """Keep the first ``span`` seconds of the signal, and at least `_GUESS_SAMPLE_COUNT` samples."""
    if span >= likelihood.duration:
        return likelihood
    sample_count = int(np.searchsorted(likelihood.time, likelihood.time[0] + span))
    return likelihood.select_samples(slice(max(sample_count, _GUESS_SAMPLE_COUNT)))


def _make_initial_guesses(likelihood: Likelihood, fixed: Parameters) -> list[Parameters]:
    """Return one guess per trial stiffness, with the scale that matches the signal's variance."""
    offset = float(likelihood.signal.mean())
    y = likelihood.signal - offset
    c0, c1, c2 = (float(y[lag:] @ y[: len(y) - lag]) / len(y) for lag in range(3))
    # An exponential autocovariance, extrapolated to lag 0, equals c0 minus the noise variance.
    noise_variance = 0.0
    if min(c1, c2) > 0.1 * c0:
        noise_variance = float(np.clip(c0 - c1**2 / c2, 0, 0.9 * c0))
    guesses = []
    for stiffness_factor in _STIFFNESS_GUESSES.tolist():
        frames = likelihood.get_frame_statistics(
            Mode(0.0, math.log(stiffness_factor), 0.0), fixed.exposure
        )
        variance = np.exp(frames.log_variance).mean()
        guess = fixed._replace(
            log_scale=math.log(variance / (c0 - noise_variance)) / 2,
            offset=offset,
            noise_variance=noise_variance,
            log_stiffness=math.log(stiffness_factor),
        )
        guesses.append(guess)
    return guesses


def _rescale_variances(likelihood: Likelihood, p: Parameters) -> Parameters:
    """Return ``p`` with all variances multiplied by their maximum-likelihood common factor."""
    if likelihood.evaluate_log(p) == -math.inf:
        return p
    e, w = likelihood.compute_innovations(p)
    factor = float(np.mean(e**2 / w))
    log_scale = p.log_scale - math.log(factor) / 2
    return p._replace(log_scale=log_scale, noise_variance=factor * p.noise_variance)


class MatchedFilter:
    """An approximate ln(likelihood) at every drift and delay, from the squares y² and (Δy)²."""

    def __init__(
        self, likelihood: Likelihood, fixed: Parameters, free_names: Sequence[str]
    ) -> None:
        self._likelihood = likelihood
        self._free_names = [name for name in CLOCK_PARAMETERS if name in free_names]
        if not self._free_names:
            return
        period = likelihood.grid.period
        self._cycle_count = min(likelihood.duration / period, _MAX_SEARCH_CYCLES)
        self._midpoint = self._cycle_count * period / 2  # relative to the first sample
        self._drifts = np.array([fixed.drift])
        if "drift" in free_names:
            spacing = 1 / (2 * _HARMONIC_COUNT * self._cycle_count)  # 1/64 cycle at either end
            max_index = int(MAX_DRIFT / spacing)
            self._drifts = spacing * np.arange(-max_index, max_index + 1)

        # Each square has the time of its later sample. Differences across a gap are excluded.
        elapsed = likelihood.time[1:] - likelihood.time[0]
        is_adjacent = np.diff(likelihood.time) < 1.5 * likelihood.step
        is_usable = is_adjacent & (elapsed <= 2 * self._midpoint)
        y = likelihood.signal - likelihood.signal.mean()
        squares = [y[1:][is_usable] ** 2, np.diff(y)[is_usable] ** 2]
        # Adjacent y² are correlated, so their weight is 1 − the lag-1 autocorrelation.
        self._weights = [min(squares[1].sum() / squares[0].sum() / 2, 1), 1]
        if likelihood.grid.has_inertia:
            self._weights = [_INERTIAL_SQUARE_WEIGHT] * 2
        bins = np.rint(elapsed[is_usable] * (_DELAY_COUNT / period)).astype(int)
        padded_size = math.ceil(_FFT_PADDING_FACTOR * _DELAY_COUNT * self._cycle_count)
        fft_size = next_fast_len(padded_size, real=True)

        # The FFT index of each harmonic of the table's cycle: (drifts, harmonics).
        harmonics = np.arange(_HARMONIC_COUNT + 1)
        frequencies = np.outer(1 - self._drifts, harmonics)
        index = np.rint(frequencies * (fft_size / _DELAY_COUNT)).astype(int)
        # Refer the phases to the midpoint, which minimizes the error of rounding a frequency, and
        # from there to the start of a cycle.
        midpoint_phase = (likelihood.time[0] + self._midpoint) / period % 1
        turns = (
            index * (_DELAY_COUNT * self._cycle_count / 2 / fft_size) - harmonics * midpoint_phase
        )
        rotation = np.exp(2j * np.pi * turns)
        binned_squares = [np.bincount(bins, square / square.mean(), fft_size) for square in squares]
        self._square_spectra = [rfft(series)[index] * rotation for series in binned_squares]
        self._count_spectrum = rfft(np.bincount(bins, minlength=fft_size))[index] * rotation

    def find_peaks(self, p: Parameters) -> list[Parameters]:
        """Return copies of ``p`` with the delay and drift of each high peak, highest first."""
        if not self._free_names:
            return [p]
        period = self._likelihood.grid.period
        # In cycles, at the midpoint.
        shifts = (np.arange(_DELAY_COUNT) / _DELAY_COUNT + 0.5) % 1 - 0.5
        response = self._compute_response(p)  # (drifts, shifts)
        # Most trial drifts are implausibly large. Penalize them, so that noise does not select one.
        response -= 2 * np.log1p(np.abs(self._drifts[:, None]) * self._cycle_count)
        response -= 0.1 * np.abs(shifts)  # break ties in favour of the smallest delay
        baseline = float(np.median(response))
        is_delay_free = "delay" in self._free_names
        if not is_delay_free:
            shift = (p.delay + self._drifts[:, None] * self._midpoint) / period
            response[np.abs((shifts - shift + 0.5) % 1 - 0.5) > 0.6 / _DELAY_COUNT] = -np.inf
        # The response is approximate, so a peak at 70% of the highest may be the true maximum.
        threshold = 0.7 * response.max() + 0.3 * baseline - 5

        peaks: list[Parameters] = []
        while len(peaks) < _MAX_PEAK_COUNT and (not peaks or response.max() > threshold):
            row, column = np.unravel_index(response.argmax(), response.shape)
            drift = float(self._drifts[row])
            delay = float(shifts[column] * period - drift * self._midpoint)
            peaks.append(p._replace(drift=drift, delay=delay if is_delay_free else p.delay))
            # Mask the peak and the neighbourhood from which Newton's method would converge to it.
            near_drift = np.abs(self._drifts - drift) * self._cycle_count < 1
            near_shift = np.abs((shifts - shifts[column] + 0.5) % 1 - 0.5) < 1 / 6
            response[np.ix_(near_drift, near_shift)] = -np.inf
        return peaks

    def _compute_response(self, p: Parameters) -> Floats:
        """Compute the approximate ln(likelihood), up to a constant: (drifts, shifts)."""
        spectrum = np.zeros_like(self._count_spectrum)
        means = self._compute_expected_squares(p)
        for weight, squares, mean in zip(self._weights, self._square_spectra, means, strict=True):
            m = mean / mean.mean()
            inverse, logarithm = rfft([1 / m, np.log(m)], norm="forward")[:, : _HARMONIC_COUNT + 1]
            cross_spectrum = squares * inverse.conj() + self._count_spectrum * logarithm.conj()
            spectrum -= weight * cross_spectrum / 2
        spectrum[:, 0] = 0
        response: Floats = irfft(spectrum, _DELAY_COUNT, norm="forward")
        return response

    def _compute_expected_squares(self, p: Parameters) -> list[Floats]:
        """Compute the expected values of y² and (Δy)² in each cell of the cycle."""
        likelihood = self._likelihood
        grid = likelihood.grid
        noise_variance = (p.noise_variance + likelihood.dither_variance) * math.exp(2 * p.log_scale)
        if grid.has_inertia:
            phase = make_cell_phases(grid.period)
            variance = grid.engine.position_variance(grid.engine.time_s[0] + phase)
            stiffness = grid.interpolate_periodic(grid.stiffness, phase)
            cosine = np.cos(np.sqrt(stiffness / grid.mass) * likelihood.step)
            return [variance + noise_variance, 2 * (variance * (1 - cosine) + noise_variance)]
        frames = likelihood.get_frame_statistics(p.engine_mode._replace(log_scale=0.0), p.exposure)
        previous_phase = grid.phase - likelihood.step
        variance = np.exp(frames.log_variance) + noise_variance
        log_decay = grid.shift_integral(frames.relaxation, -likelihood.step) - frames.relaxation
        log_prefactor = grid.interpolate_periodic(frames.log_prefactor, previous_phase)
        covariance = np.exp(log_prefactor + log_decay)
        previous_variance = grid.interpolate_periodic(variance, previous_phase)
        difference_variance = variance + previous_variance - 2 * covariance
        # In a very dense trajectory that sum may cancel to the level of the grid's error.
        return [variance[:-1], difference_variance[:-1].clip(1e-3 * difference_variance.mean())]
