"""`Drive`: accuracy, equality, breakpoints, subclasses and argument validation."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca
from curzon_ahlborn.protocol.drive import get_slope_signs

from ..cases import BOLTZMANN, COLD, HOT

# λ(t) and its derivative, with the duration.
PROTOCOLS = {
    "ramp": (lambda t: 1 + t / 4, lambda t: 1 / 4, 4),
    "wave": (lambda t: 1 + 0.6 * math.sin(5 * t), lambda t: 3 * math.cos(5 * t), 3),
    "fast": (lambda t: 1 + 4000 * t**2, lambda t: 8000 * t, 0.05),
    "slow": (lambda t: 1 - t / 250, lambda t: -1 / 250, 200),
    "kink": (lambda t: 1 + abs(t - 0.7) - 0.7, lambda t: math.copysign(1, t - 0.7), 2),
}


@pytest.mark.parametrize("name", PROTOCOLS)
def test_drive_matches_direct_integration(name):
    protocol, derivative, duration = PROTOCOLS[name]
    process = ca.Process([ca.Drive(COLD, duration, protocol)], n=2, initial_temperature=350)
    t = np.linspace(0, duration, 7)

    def solve_riccati(k, start):
        def compute_derivatives(t, y):
            alpha = derivative(t) / protocol(t)
            return [alpha * y[0] - (y[0] - 300) + k * alpha * y[0] ** 2, alpha * y[0]]

        return solve_ivp(
            compute_derivatives, (0, duration), [start, 0], "DOP853", t, rtol=1e-13, atol=1e-11
        ).y

    theta, work = solve_riccati(0, 350)
    assert_allclose(process.work_parameter(t), [protocol(time) for time in t], rtol=1e-11)
    assert_allclose(process.effective_temperature(t), theta, rtol=1e-9)
    assert_allclose(process.mean_work, 0.75 * work[-1], rtol=1e-9)
    assert_allclose(ca.cumulants(process)[0], 0.75 * work[-1], rtol=1e-8)
    for s, u in ((-5e-4, 2e-4), (6e-3j, 1e-3j)):
        psi, integral = solve_riccati(s - u, 350 / (1 + 350 * u))[:, -1]
        expected_log = 0.75 * ((s - u) * integral - np.log(1 - u * psi) - np.log(1 + 350 * u))
        assert_allclose(
            ca.generating_function(process, s, {COLD: u}), np.exp(expected_log), rtol=1e-8
        )


@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.parametrize("n", [1, 4])
def test_jarzynski_equality(name, n):
    protocol, _, duration = PROTOCOLS[name]
    bath = ca.Bath(300 * BOLTZMANN, 1e4)
    drive = ca.Drive(bath, duration / 1e4, lambda t: protocol(1e4 * t))
    process = ca.Process([drive], n, initial_temperature=bath.temperature)
    average = ca.generating_function(process, -1 / bath.temperature)
    assert_allclose(average, protocol(duration) ** (-(1 + 1 / n) / 2), rtol=1e-8)


def test_an_exponential_drive_is_an_isotherm():
    other_strokes = [ca.Quench(1.3), ca.Isotherm(HOT, 3, 1 / 2.6)]
    isotherm_cycle = ca.Cycle([ca.Isotherm(COLD, 4, 2), *other_strokes], n=3)
    drive_cycle = ca.Cycle([ca.Drive(COLD, 4, lambda t: 5 * 2 ** (t / 4)), *other_strokes], n=3)
    for compute_quantity in (
        lambda cycle: cycle.efficiency,
        lambda cycle: ca.cumulants(cycle, cycles=5),
        lambda cycle: ca.generating_function(cycle, [1e-3, 0.1j, 1]),
        lambda cycle: ca.efficiency_distribution(cycle).pdf([-9, 0, 1]),
    ):
        assert_allclose(compute_quantity(drive_cycle), compute_quantity(isotherm_cycle), rtol=1e-9)


def test_steps_are_of_fourth_order():
    drive = ca.Drive(COLD, 4, PROTOCOLS["ramp"][0])

    def compute_work(strokes):
        return ca.Process(strokes, initial_temperature=300).mean_work

    def compute_error(level):
        pieces = zip(*drive.exponential_pieces(level), strict=True)
        isotherms = [ca.Isotherm(COLD, t, log_ratio=x) for t, x in pieces]
        return compute_work(isotherms) - compute_work([drive])

    assert math.log2(compute_error(2) / compute_error(3)) == pytest.approx(4, abs=0.1)


def test_distribution_of_a_ramp_cycle():
    strokes = [ca.Drive(COLD, 4, lambda t: 1 + t / 4), ca.Drive(HOT, 3, lambda t: 1 - t / 6)]
    cycle = ca.Cycle(strokes, n=2)
    distribution = ca.power_distribution(cycle)
    x = distribution.mean() + distribution.std() * np.linspace(-30, 30, 1201)
    density, s = distribution.pdf(x), 1e-3
    assert_allclose(np.trapezoid(density, x), 1, rtol=1e-7)
    average = np.trapezoid(np.exp(-s * cycle.period * x) * density, x)
    assert_allclose(average, ca.generating_function(cycle, s), rtol=1e-7)


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (lambda t: 1 - t, r"work_parameter\(1\) must be finite and greater than 0, got 0"),
        (lambda t: math.nan, "must be finite and greater than 0, got nan"),
        (lambda t: 1 / (1 - t), "must be finite and positive, but raised ZeroDivisionError"),
        (lambda t: (t - 1.3) ** 2, r"smooth and positive, but near t = 1\.[23]"),
        (lambda t: 1 if t < 1.3 else 2, r"near t = 1\.3 .* Quench"),
        (2.0, "work_parameter must be a function of time, got 2"),
        (np.ones(500), "function of time, got an object of type ndarray; for a table.* Apparatus"),
        (lambda t: 1 + hash(t) % 101 / 1e4, "too rough.* for a table.* Apparatus"),
    ],
)
def test_invalid_work_parameter_raises(protocol, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ca.Drive(COLD, 4, protocol)


def test_duration_above_limit_raises():
    with pytest.raises(ValueError, match=r"at most 1e\+09 relaxation times"):
        ca.Drive(COLD, 2e9, lambda t: 1 + t)


@pytest.mark.parametrize("duration", [1e5, 1e7, 1e9])
def test_long_drive_matches_quasistatic_limit(duration):
    # With λ = 1 + t/τ, θ lags by αT/Γ, and the variance of W is 2(T²/Γ)∫α² dt, each up to 1/τ².
    stroke = ca.Drive(COLD, duration, lambda t: 1 + t / duration)
    process = ca.Process([stroke], initial_temperature=300)
    assert process.mean_work == pytest.approx(300 * (np.log(2) + 0.5 / duration), rel=1e-9)
    lag = process.effective_temperature(duration / 2) / 300 - 1
    assert lag == pytest.approx(1 / (1.5 * duration), rel=2 / duration, abs=1e-13)
    variance = ca.cumulants(process, 2)[1]
    assert variance == pytest.approx(300**2 / duration, rel=1e-7 + 2 / duration)


def test_a_million_cycles_follow_the_edgeworth_series():
    compression = ca.Drive(COLD, 5, lambda t: 1 + t / 5)
    cycle, cycle_count = ca.Cycle([compression, ca.Drive(HOT, 5, lambda t: 2 - t / 5)]), 10**6
    mean, variance, third, fourth = ca.cumulants(
        cycle, 4, -1 / (10 * cycle_count), cycles=cycle_count
    )
    skew, kurtosis, z = third / variance**1.5, fourth / variance**2, np.array([-2, 0.1, 2])
    series = hermeval(z, [1, 0, 0, skew / 6, kurtosis / 24, 0, skew**2 / 72])
    density = ca.power_distribution(cycle, cycle_count).pdf(mean + z * variance**0.5)
    assert_allclose(density * variance**0.5, stats.norm.pdf(z) * series, rtol=1e-6)


@pytest.mark.parametrize(
    "protocol",
    [
        pytest.param(lambda t: min(1 + t, 1.9), id="a ramp, then a hold"),
        pytest.param(lambda t: 1 + t**4 / 16, id="a flat start"),
        pytest.param(lambda t: 2 + (t - 0.9) ** 3, id="a stationary point"),
    ],
)
def test_monotonic_drive_does_work_of_one_sign(protocol):
    compression = ca.Drive(COLD, 2, protocol)
    for drive, side, support in (
        (compression, 0, (0, np.inf)),
        (compression.reversed(), 1, (-np.inf, 0)),
    ):
        process = ca.Process([drive], initial_temperature=300)
        assert np.isinf(ca.convergence_interval(process)[side])
        assert ca.work_distribution(process).support() == support
        assert ca.cumulants(process, 1)[0] == pytest.approx(process.mean_work, rel=1e-8)


def test_small_slope_reversal_is_detected():
    def compute_signs(negative_slope):  # λ falls for |t − 0.9| < √(negative_slope/3)
        return get_slope_signs(
            ca.Drive(COLD, 2, lambda t: 2 + (t - 0.9) ** 3 - negative_slope * (t - 0.9))
        )

    assert compute_signs(0) == {1} and compute_signs(1e-6) == {1, -1}


def test_drives_compare_by_sampled_values():
    amplitude = [0.1]

    def work_parameter(t):  # it returns to 1, so the ratio does not distinguish two amplitudes
        return 1 + amplitude[0] * t * (2 - t)

    @functools.cache
    def compute_work(drive):
        return ca.Process([drive], initial_temperature=300).mean_work

    small = ca.Drive(COLD, 2, work_parameter)
    identical = ca.Drive(COLD, 2, lambda t: work_parameter(t))
    amplitude[0] = 0.5
    large = ca.Drive(COLD, 2, work_parameter)
    assert small == identical and hash(small) == hash(identical)
    assert small != large and compute_work(large) > 10 * compute_work(small)
    assert large != ca.Drive(HOT, 2, work_parameter) and large != ca.Drive(COLD, 1, work_parameter)


SHAPES = {
    "smooth": math.cosh,
    "kinked": lambda t: 1 + abs(t - 0.3),
    "steep": lambda t: 1 + math.exp(-(((t - 0.5) / 1e-3) ** 2)),
    "flat": lambda t: 1,
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_drives_that_agree_to_rounding_are_equal(shape):
    rng = np.random.default_rng(1)
    drive = ca.Drive(COLD, 0.9, shape)
    equal_drives = [
        ca.Drive(COLD, 0.9, lambda t: shape(t) * (1 + 2e-16 * rng.integers(-1, 2))),
        ca.Drive(COLD, 0.9, lambda t: 1e-21 * shape(t)),
        ca.Drive(COLD, 0.9, shape, breakpoints=[0.123, 0.5]),  # other panels
        ca.Drive(COLD, math.nextafter(0.9, 1), shape),
        ca.Drive(COLD, 0.9, lambda t: shape(0.9 - t)).reversed(),
    ]
    assert {drive, *equal_drives} == {drive}
    assert len({ca.Cycle([stroke, ca.Quench(1 / drive.ratio)]) for stroke in equal_drives}) == 1
    assert drive != ca.Drive(COLD, 0.9, lambda t: shape(t) + 1e-8 * math.sin(math.pi * t / 0.9))
    assert drive != ca.Drive(COLD, 0.9 + 1e-9, shape)


def test_drives_that_differ_by_a_narrow_pulse_are_unequal():
    assert ca.Drive(COLD, 100, make_pulse(50.05), [50.05]) != ca.Drive(COLD, 100, lambda t: 1)


def test_a_frozen_dataclass_may_extend_a_drive():
    @dataclasses.dataclass(frozen=True)
    class Named(ca.Drive):
        name: str = ""

    first, duplicate = (Named(COLD, 1, math.cosh, "squeeze") for _ in range(2))
    others = Named(COLD, 1, math.cosh, "other"), Named(COLD, 1, math.exp, "squeeze")
    assert first == duplicate and hash(first) == hash(duplicate)
    assert len({first, duplicate, *others}) == 3
    assert ca.Cycle([first, first.reversed()]).mean_work > 0


def test_reversing_twice_gives_the_same_drive():
    drive = ca.Drive(COLD, 0.7, lambda t: 1 + abs(t - 0.3))
    assert drive.reversed() != drive == drive.reversed().reversed()


def make_pulse(centre):
    """Return λ(t) with a Gaussian pulse of width 0.003 at ``centre``."""
    return lambda t: 1 + np.exp(-(((t - centre) / 0.003) ** 2))


@pytest.mark.parametrize("breakpoints", [50.05, [50.05], [50.1, 50], [0, 50, 50 + 1e-14, 100]])
def test_breakpoints_find_a_narrow_pulse(breakpoints, monkeypatch):
    # A slow function has only a coarse scan.
    monkeypatch.setattr("curzon_ahlborn.protocol._sampling._TIMEOUT_SECONDS", -1)

    def compute_work(drive):
        return ca.Process([drive], initial_temperature=300).mean_work

    # The particle is in equilibrium before the pulse, so its time does not matter.
    expected = compute_work(ca.Drive(COLD, 0.1, make_pulse(0.05)))
    drive = ca.Drive(COLD, 100, make_pulse(50.05), breakpoints=breakpoints)
    copies = dataclasses.replace(drive), dataclasses.replace(drive.reversed())
    for stroke in (drive, drive.reversed(), *copies):
        assert compute_work(stroke) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("exp", "duration", "width"),
    [(math.exp, 100, 0.004), (np.exp, 100, 1e-4), (np.exp, 1e4, 0.004)],
)
def test_a_narrow_pulse_is_found_without_breakpoints(exp, duration, width):
    def compute_work(duration, centre):
        drive = ca.Drive(COLD, duration, lambda t: 1 + exp(-(((t - centre) / width) ** 2)))
        return ca.Process([drive], initial_temperature=300).mean_work

    expected = compute_work(20 * width, 10 * width)
    assert compute_work(duration, 12.34) == pytest.approx(expected, rel=1e-7)


def test_the_scan_of_a_slow_function_times_out(monkeypatch):
    monkeypatch.setattr("curzon_ahlborn.protocol._sampling._TIMEOUT_SECONDS", -1)
    times = []
    drive = ca.Drive(COLD, 4, lambda t: times.append(t) or math.cosh(t))
    assert 3000 < len(times) < 4000 and drive.ratio == pytest.approx(math.cosh(4))


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(lambda t: np.max([1 + t]), id="reduces an array"),
        pytest.param(lambda t: 1 + t * np.size(t), id="other values for an array"),
        pytest.param(np.vectorize(lambda t: 1 + t if t else 1), id="integers for an array"),
        pytest.param(lambda t: (1 + t) * (t - 1 / 3) / (t - 1 / 3), id="removable singularity"),
    ],
)
def test_the_scan_preserves_the_scalar_values(function):
    assert ca.Drive(COLD, 1, function) == ca.Drive(COLD, 1, lambda t: 1 + t)


@pytest.mark.parametrize("amplitude", [1e-8, 2e-11])
def test_cumulants_of_a_small_drive_scale_with_its_amplitude(amplitude):
    def compute_scaled_cumulants(amplitude):
        drive = ca.Drive(COLD, 4, lambda t: 1 + amplitude * math.sin(3 * t))
        process = ca.Process([drive], initial_temperature=300)
        return ca.cumulants(process) / amplitude ** np.arange(1, 5)

    # The reference has a nonlinear correction of about 4 times its amplitude.
    assert_allclose(compute_scaled_cumulants(amplitude), compute_scaled_cumulants(1e-5), rtol=1e-4)


def test_a_change_near_rounding_raises_and_rounding_noise_is_constant():
    with pytest.raises(ValueError, match=r"changes by only 1e-12 .* Isotherm"):
        ca.Drive(COLD, 1, lambda t: 1 + 1e-12 * t)
    constant = ca.Drive(COLD, 4, lambda t: math.sin(t) ** 2 + math.cos(t) ** 2)
    assert not ca.cumulants(ca.Process([constant], initial_temperature=500)).any()


def test_steep_pulse_is_fitted_despite_time_rounding():
    drive = ca.Drive(COLD, 100, lambda t: 1 + math.exp(-(((t - 50) / 1e-5) ** 2)), [50])
    assert drive.log_work_parameter(50 + 1e-5) == pytest.approx(math.log(1 + 1 / math.e), abs=1e-8)


@pytest.mark.parametrize(
    ("breakpoints", "message"),
    [
        ([1, 5], "breakpoints must be from 0 to 4, got 5"),
        ([-1], "breakpoints must be from 0 to 4, got -1"),
        ([math.nan], "breakpoints must be finite"),
        (np.linspace(0, 4, 5000), "fewer than 4096, got 5000; for a table.* Apparatus"),
    ],
)
def test_invalid_breakpoints_raise(breakpoints, message):
    with pytest.raises(ValueError, match=message):
        ca.Drive(COLD, 4, math.cosh, breakpoints=breakpoints)


def test_subclass_that_changes_the_work_parameter_is_rejected():
    class Custom(ca.Stroke):
        bath, duration, log_ratio = COLD, 1.0, 1.0
        reversed = _compute_alpha = None

        def _compute_log_lambda(self, t):
            return t**2

    class Quadratic(ca.Isotherm):
        _compute_log_lambda = Custom._compute_log_lambda

    class Named(ca.Isotherm):
        name = "compression"

        def log_work_parameter(self, t):  # wrapped, as for a log of the calls, and not changed
            return super().log_work_parameter(t)

    class Doubled(ca.Drive):
        def log_work_parameter(self, t):
            return 2 * super().log_work_parameter(t)

    for stroke in (Custom(), Quadratic(COLD, 1, math.e), Doubled(COLD, 1, math.exp)):
        with pytest.raises(
            TypeError, match=r"strokes\[0\] is a (Custom|Quadratic|Doubled).* Drive\(bath"
        ):
            ca.Cycle([stroke, ca.Quench(1 / math.e)])
    named, unmodified = (
        ca.Cycle([stroke_class(COLD, 1, 2), ca.Quench(0.5)])
        for stroke_class in (Named, ca.Isotherm)
    )
    assert named.mean_work == unmodified.mean_work


@pytest.mark.parametrize(("kink", "breakpoints"), [(1.0, None), (0.7, [0.7]), (1.9, [1.9])])
def test_kink_at_panel_edge_matches_two_isotherms(kink, breakpoints):
    drive = ca.Drive(COLD, 2, lambda t: math.exp(-abs(t - kink)), breakpoints)
    isotherms = [
        ca.Isotherm(COLD, kink, log_ratio=kink),
        ca.Isotherm(COLD, 2 - kink, log_ratio=kink - 2),
    ]
    for pair in (
        ([drive], isotherms),
        ([drive.reversed()], [s.reversed() for s in isotherms[::-1]]),
    ):
        processes = [ca.Process(strokes, initial_temperature=500) for strokes in pair]
        assert_allclose(*(process.mean_work for process in processes), rtol=1e-9)
        assert_allclose(
            *(ca.cumulants(ca.Oscillator(process, 3)) for process in processes), rtol=1e-8
        )
