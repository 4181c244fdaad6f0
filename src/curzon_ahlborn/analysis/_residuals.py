"""Goodness-of-fit tests on the residuals of the likelihood, with the likely cause of a failure.

If the model fits, the residuals ε = e/√w of `_likelihood` are independent standard normal variables
in any binning. They are binned here by phase, by frequency and by predicted position, and each
common fault appears in one of these. A long measurement detects faults that are negligible, so each
misfit also has an effect size: approximately the fraction of ⟨x²⟩ that the model misattributes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, prev_fast_len
from scipy.special import chdtri

from .._numerics.arrays import Floats, Indices
from ._likelihood import Likelihood
from ._parameters import Parameters

_FALSE_ALARM_PROBABILITY = 2e-5  # of each of the eleven tests
MISFIT_TOLERANCE = 0.015  # any real detector has this misfit; it changes the scale by under 1%
_PHASE_BIN_COUNT = 16
_POSITION_BIN_EDGES = np.arange(-2.5, 2.6, 0.5)  # in standard deviations of the signal
_MIN_RESIDUALS_PER_BIN = 8  # the cube root of their mean square is then nearly Gaussian
_FILTER_VARIANCE_RATIO = 0.5  # a lower variance in a frequency band indicates a filter
_OUTLIER_KURTOSIS = 6  # a higher kurtosis indicates outliers; a Gaussian's is 3
_LOW_FREQUENCY_FRACTION = 0.25  # the lowest bands with this fraction of ⟨x²⟩ have a flat spectrum
_HIGH_PASS_HINT = "Likely causes are a high-pass filter, or the subtraction of a running mean."
_LOG_STIFFNESS_STEP = 1e-4  # of the finite difference for ∂(prediction)/∂ ln k
_DELAY_STEP = 1e-3  # of that for the delay, relative to the frame interval
_TIME_BIN_COUNT = 16
_MAX_CLOCK_WANDER_STEPS = 0.1  # RMS; a frame that is lost without a gap gives up to 0.25


class VarianceProfile(NamedTuple):
    """The residuals' mean square in bins, which is 1 if the model fits, and its standard error."""

    centre: Floats
    mean_square: Floats
    error: Floats

    @property
    def z_scores(self) -> Floats:
        """The deviations from 1 as standard normal variables, by the Wilson–Hilferty transform."""
        std = self.error / 3
        z_scores: Floats = (np.cbrt(self.mean_square) - 1 + std**2) / std
        return z_scores


class Misfit(NamedTuple):
    """A statistically significant failure of the model.

    ``excess_chi_square`` is a χ² minus its expected value, and ``size`` is the effect size.
    ``is_specific`` marks a failure with essentially one possible cause, which also explains the
    failures that accompany it.
    """

    excess_chi_square: float
    size: float
    message: str
    is_specific: bool = False


class Residuals:
    """The standardized residuals of a likelihood's samples, at the parameters ``p``.

    Attributes
    ----------
    variance_inflation : float
        The factor by which heavy tails increase the variance of ε², and so a likelihood ratio.
    by_phase, by_frequency, by_position : VarianceProfile
        The bin centres are in seconds from the cycle's start, in hertz, and in metres.
    """

    def __init__(self, likelihood: Likelihood, p: Parameters) -> None:
        self._likelihood = likelihood
        self._p = p
        (e, stiffer_e, later_e), (w, _, later_w) = likelihood.compute_innovations(
            p,
            p.add_steps(["log_stiffness"], [_LOG_STIFFNESS_STEP]),
            p.add_steps(["delay"], [_DELAY_STEP * likelihood.step]),
        )
        std = np.sqrt(w)
        self._values = e / std
        # ∂(prediction)/∂ ln k, divided by √w
        self._stiffness_derivative = (e - stiffer_e) / std / _LOG_STIFFNESS_STEP
        # Each sample's score for the delay, in units of the frame interval
        variance_term = (self._values**2 - 1) / 2 * (later_w / w - 1)
        self._delay_scores = (variance_term + self._values * (e - later_e) / std) / _DELAY_STEP

        squares = self._values**2
        self._kurtosis = float(np.mean(squares**2) / squares.mean() ** 2)
        self.variance_inflation = max((self._kurtosis - 1) / 2, 1)

        period = likelihood.grid.period
        phase = likelihood.compute_table_time(p) % period
        self._phase_bin = (phase * (_PHASE_BIN_COUNT / period)).astype(np.intp) % _PHASE_BIN_COUNT
        self.by_phase = _compute_profile(self._phase_bin, phase, squares, self.variance_inflation)

        predicted = likelihood.signal - p.offset - e
        signal_std = likelihood.signal_std
        position_bin = np.searchsorted(_POSITION_BIN_EDGES * signal_std, predicted)
        position_m = predicted * math.exp(p.log_scale)
        # The position's distribution depends on the phase, so normalize by each phase bin's mean.
        phase_means = np.bincount(self._phase_bin, squares) / np.bincount(self._phase_bin).clip(1)
        normalized_squares = squares / phase_means[self._phase_bin]
        self.by_position = _compute_profile(
            position_bin, position_m, normalized_squares, self.variance_inflation
        )

        # The cosine transform is orthogonal, so its terms are also independent with variance 1.
        term_count = prev_fast_len(len(e), real=True)
        terms = dct(self._values[:term_count], norm="ortho")
        # Each band is half an octave wide.
        band_count = max(int(2 * math.log2(term_count / (4 * _MIN_RESIDUALS_PER_BIN))), 0)
        edges = np.append(0, term_count * 2 ** (np.arange(-band_count, 1) / 2)).astype(np.intp)
        self._band = np.repeat(np.arange(band_count + 1), np.diff(edges))
        hz_per_term = 1 / (2 * term_count * likelihood.step)
        self._band_edges_hz = edges * hz_per_term
        frequency_hz = np.arange(term_count) * hz_per_term
        self.by_frequency = _compute_profile(self._band, frequency_hz, terms**2, 1)

    def find_misfits(self) -> list[Misfit]:
        """Return the significant misfits: the specific ones first, and then by decreasing χ²."""
        time_domain_misfits = [
            *self._check_phase(),
            *self._check_mean(),
            *self._check_clock(),
            *self._check_position(),
            *self._check_tails(),
        ]
        misfits = [*self._check_frequency(), *time_domain_misfits]
        if misfits and not self._likelihood.grid.has_inertia and self._is_high_pass_filtered():
            # This replaces the result of `_check_frequency`, whose worst band would mislead.
            high_pass_misfit = Misfit(
                max(misfits).excess_chi_square,
                get_max_misfit_size(misfits),
                f"its lowest frequencies are missing. {_HIGH_PASS_HINT}",
                is_specific=True,
            )
            return [high_pass_misfit, *time_domain_misfits]
        return sorted(
            misfits, key=lambda misfit: (misfit.is_specific, misfit.excess_chi_square), reverse=True
        )

    def _check_phase(self) -> Iterator[Misfit]:
        """Test whether the relaxation or diffusion rate is wrong in part of the cycle."""
        grid = self._likelihood.grid
        # In each bin, regress the residuals on the prediction's derivative with respect to ln k.
        information = np.bincount(self._phase_bin, self._stiffness_derivative**2)
        score = np.bincount(self._phase_bin, self._stiffness_derivative * self._values)
        has_data = information > 0
        bin_centres = (np.flatnonzero(has_data) + 0.5) * grid.period / _PHASE_BIN_COUNT
        slope_errors = np.sqrt(np.mean(self._values**2) / information[has_data])
        slope_z_scores = score[has_data] / information[has_data] / slope_errors

        by_phase = self.by_phase
        verb = "oscillates" if grid.has_inertia else "relaxes"
        diffusion = grid.integrate_temperature(1)
        tests = [
            (verb, grid.stiffness_integral, bin_centres, slope_z_scores, slope_errors),
            ("diffuses", diffusion, by_phase.centre, by_phase.z_scores, by_phase.error),
        ]
        misfits = []
        for verb, integral, centres, z_scores, errors in tests:
            # One wrong value in the table is best detected as a trend against that column.
            cell = (centres / grid.period * grid.cell_count).astype(np.intp) % grid.cell_count
            rates = np.diff(integral)[cell].clip(1e-3 * integral[-1] / grid.cell_count)
            trend = _compute_trend_z_score(z_scores, errors, np.log(rates))
            excess = max(_compute_excess_chi_square(z_scores), _compute_excess_chi_square(trend))
            if excess:
                worst_bin = np.abs(z_scores).argmax()
                comparison = "faster" if z_scores[worst_bin] > 0 else "more slowly"
                message = (
                    f"the particle does not follow the table: at {centres[worst_bin]:.3g} s in the "
                    f"cycle it {verb} {comparison} than predicted. Likely causes are one stiffness "
                    "or temperature of the table that is wrong, an inexact period of "
                    f"{grid.period:.9g} s, time_s or engine.time_s in milliseconds (ms), or frames "
                    "lost without a gap in time_s."
                )
                misfits.append(Misfit(excess, _compute_misfit_size(excess, errors), message))
        yield from sorted(misfits)[-1:]

    def _check_mean(self) -> Iterator[Misfit]:
        """Test whether the signal's mean depends on the phase."""
        counts = np.bincount(self._phase_bin)
        has_data = counts > 0
        sums = np.bincount(self._phase_bin, self._values)[has_data]
        z_scores = sums / np.sqrt(counts[has_data] * np.mean(self._values**2))
        if excess := _compute_excess_chi_square(z_scores):
            signal = self._likelihood.signal
            means = np.bincount(self._phase_bin, signal)[has_data] / counts[has_data]
            message = (
                "its mean changes within the cycle. Likely causes are a trap's centre that moves, "
                "or crosstalk from the heating. Subtract the mean at each phase of the cycle."
            )
            yield Misfit(excess, float(means.var() / signal.var()), message)

    def _check_clock(self) -> Iterator[Misfit]:
        """Test whether parts of the signal have different delays, beyond a constant drift."""
        scores = self._delay_scores
        time_bin = np.arange(len(scores)) * _TIME_BIN_COUNT // len(scores)
        information = np.bincount(time_bin, scores**2)
        if not information.all():
            return
        # The weighted regression removes a delay and a drift that were held, or fitted elsewhere.
        weights = np.sqrt(information)
        z_scores = np.bincount(time_bin, scores) / weights
        time = np.bincount(time_bin, self._likelihood.time) / np.bincount(time_bin)
        basis = np.linalg.qr(
            np.column_stack([weights, weights * (time - time.mean())]), "complete"
        )[0]
        if excess := _compute_excess_chi_square(z_scores @ basis[:, 2:]):
            wander_steps = math.sqrt(excess / information.sum())
            message = (
                f"its delay changes during the run, by about {wander_steps:.2g} frames. Likely "
                "causes are frames lost without a gap in time_s, or runs that were joined. "
                "Calibrate each continuous part, and use combine_measurements."
            )
            if wander_steps > _MAX_CLOCK_WANDER_STEPS:
                yield Misfit(excess, math.inf, message, is_specific=True)

    def _check_frequency(self) -> Iterator[Misfit]:
        """Test whether the residuals are autocorrelated."""
        frequency_hz, mean_square, error = profile = self.by_frequency
        if not (excess := _compute_excess_chi_square(profile.z_scores)):
            return
        fractions = self._compute_variance_fractions()
        size = float(fractions @ np.maximum(np.abs(mean_square - 1) - 2 * error, 0))
        worst_band = np.abs(profile.z_scores).argmax()
        is_low_frequency = fractions[:worst_band].sum() < _LOW_FREQUENCY_FRACTION
        if mean_square[worst_band] > 1 and is_low_frequency:
            cause = "Likely causes are a drift or vibration of the trap's centre, or a filter."
        elif mean_square[worst_band] > 1:
            cause = "Likely causes are a low-pass filter, a vibration, or mains hum."
        elif is_low_frequency:
            cause = _HIGH_PASS_HINT
        else:
            cause = "The signal was probably low-pass filtered, smoothed or decimated."
        rounded_hz = float(f"{frequency_hz[worst_band]:.2g}")  # prints as 850, not as 8.5e+02
        message = (
            f"the residuals are correlated: near {rounded_hz:g} Hz they have "
            f"{mean_square[worst_band]:.3g} times the expected variance. {cause}"
        )
        is_specific = mean_square[worst_band] < _FILTER_VARIANCE_RATIO
        yield Misfit(excess, size, message, is_specific)

    def _is_high_pass_filtered(self) -> bool:
        """Return whether the signal's spectrum falls towards frequency 0, where it should peak.

        The residuals do not show this, since the cycle mixes its harmonics into their lowest bands.
        """
        signal = self._likelihood.signal[: len(self._band)]
        terms = dct(signal - signal.mean(), norm="ortho")
        spectrum = np.bincount(self._band, terms**2) / np.bincount(self._band)
        plateau = spectrum[np.cumsum(self._compute_variance_fractions()) < _LOW_FREQUENCY_FRACTION]
        if len(plateau) <= 2:
            return False
        return bool(plateau[0] < _FILTER_VARIANCE_RATIO**2 * np.median(plateau))

    def _compute_variance_fractions(self) -> Floats:
        """Compute the fraction of ⟨x²⟩ in each band, with a Lorentzian spectrum at each phase."""
        grid = self._likelihood.grid
        mode = self._p.engine_mode._replace(log_scale=0.0)
        if grid.has_inertia:
            # The spectrum is 1/((ω² − ω₀²)² + γ²ω²). This is its integral if γ is small.
            damping = math.exp(mode.log_friction) * grid.bath_integral[-1] / grid.period
            stiffness = math.exp(mode.log_stiffness) * grid.stiffness[:: grid.cell_count // 256]
            edges = 2 * np.pi * self._band_edges_hz[:, None]
            angles = np.arctan2(damping * edges, stiffness / grid.mass - edges**2)
            band_angles: Floats = np.diff(angles.mean(axis=1))
            return band_angles / np.pi
        frames = self._likelihood.get_frame_statistics(mode, 0.0)
        cells = slice(0, -1, grid.cell_count // 256)
        rate = np.diff(frames.relaxation)[cells] * (grid.cell_count / grid.period)
        variance = np.exp(frames.log_variance[cells])
        cumulative = np.arctan(2 * np.pi * self._band_edges_hz[:, None] / rate) @ variance
        fractions: Floats = np.diff(cumulative) / cumulative[-1]  # higher frequencies are aliased
        return fractions

    def _check_position(self) -> Iterator[Misfit]:
        """Test whether the residuals' variance depends on the predicted position."""
        position_m, mean_square, error = profile = self.by_position
        # A smooth nonlinearity is best detected as a trend against the square of the position.
        square = (position_m / np.abs(position_m).max(initial=0)) ** 2
        trend = _compute_trend_z_score(profile.z_scores, error, square)
        if excess := max(map(_compute_excess_chi_square, (profile.z_scores, trend))):
            outermost_bin = np.abs(position_m).argmax()
            cause = "The detector probably saturates, or is nonlinear."
            if mean_square[outermost_bin] > 1:
                cause = (
                    "Likely causes are outliers, pixel locking, a coarsely quantized or nonlinear "
                    "detector, or an anharmonic trap."
                )
            message = (
                f"far from the centre the residuals have {mean_square[outermost_bin]:.2g} times "
                f"the expected variance. {cause}"
            )
            is_specific = self._kurtosis > _OUTLIER_KURTOSIS
            # The mean slope of a nonlinear response is off by about twice the slope's variation.
            yield Misfit(excess, 2 * _compute_misfit_size(excess, error), message, is_specific)

    def _check_tails(self) -> Iterator[Misfit]:
        """Test for a low kurtosis, which detects saturation when the frames are uncorrelated."""
        kurtosis_deficit = max(3 - self._kurtosis, 0)
        z_score = kurtosis_deficit / math.sqrt(24 / len(self._values))
        if excess := _compute_excess_chi_square(np.array([z_score])):
            message = "large excursions are too rare. The detector probably saturates."
            # The response x − bx³ lowers the kurtosis by 24b, and ⟨x²⟩ by the fraction 6b.
            yield Misfit(excess, kurtosis_deficit / 4, message)


def check_outliers(likelihood: Likelihood, p: Parameters) -> Iterator[Misfit]:
    """Test every sample for a jump that the model cannot explain."""
    (e,), (w,) = likelihood.compute_innovations(p)
    squares = e * e / w
    # Twice the usual threshold allows for a detector's noise that is not Gaussian.
    is_outlier = squares > 2 * chdtri(1, _FALSE_ALARM_PROBABILITY / len(squares))
    if excess := float(squares[is_outlier].sum()):
        index = int(squares.argmax())
        message = (
            f"it jumps by {math.sqrt(squares[index]):.0f} standard deviations, "
            f"{likelihood.time[index] - likelihood.time[0]:.6g} s after its start "
            f"({is_outlier.sum():,} outliers in all). Likely causes are a tracker that follows "
            "another particle, a collision, or runs that were joined. Leave out that part."
        )
        # The outliers matter if they exceed the standard deviation of the sum of the squares.
        size = math.inf if excess > math.sqrt(2 * len(squares)) else 0.0
        yield Misfit(excess, size, message, is_specific=True)


def _compute_profile(
    bins: Indices, coordinate: Floats, squares: Floats, variance_inflation: float
) -> VarianceProfile:
    """Average ``coordinate`` and ``squares`` in each bin that has enough residuals."""
    counts = np.bincount(bins)
    is_usable = counts >= _MIN_RESIDUALS_PER_BIN
    counts = counts[is_usable]
    centre = np.bincount(bins, coordinate)[is_usable] / counts
    mean_square = np.bincount(bins, squares)[is_usable] / counts
    return VarianceProfile(centre, mean_square, np.sqrt(2 * variance_inflation / counts))


def _compute_trend_z_score(z_scores: Floats, errors: Floats, regressor: Floats) -> Floats:
    """Return [slope / its standard error] against ``regressor``, or [] if that is constant."""
    if not regressor.size or np.ptp(regressor) < 1e-6:
        return np.empty(0)
    contrast = (regressor - np.average(regressor, weights=errors**-2.0)) / errors
    return np.array([contrast @ z_scores / np.linalg.norm(contrast)])


def _compute_excess_chi_square(z_scores: Floats) -> float:
    """Return the χ² of ``z_scores`` minus its expected value, or 0 if it is not significant."""
    count = len(z_scores)
    chi_square = float(z_scores @ z_scores)
    is_significant = count and chi_square > chdtri(count, _FALSE_ALARM_PROBABILITY)
    return chi_square - count if is_significant else 0.0


def _compute_misfit_size(excess_chi_square: float, errors: Floats) -> float:
    """Compute the RMS relative deviation that would give ``excess_chi_square``."""
    return math.sqrt(excess_chi_square / np.sum(errors**-2.0))


def describe_misfits(misfits: list[Misfit]) -> str:
    """Join the messages, omitting the weak misfits that may be side effects of the strongest."""
    max_excess = max(misfit.excess_chi_square for misfit in misfits)
    messages = [
        misfit.message
        for misfit in misfits
        if misfit.is_specific or misfit.excess_chi_square > max_excess / 4
    ]
    return " Also, ".join(messages)


def get_max_misfit_size(misfits: list[Misfit]) -> float:
    """Return the largest effect size, or 0 if ``misfits`` is empty."""
    return max((misfit.size for misfit in misfits), default=0.0)
