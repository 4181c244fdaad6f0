"""Simulation of the Langevin equation, Eq. 2."""

import math
import warnings
from functools import partial

from .._common.validate import validate_finite
from ._apparatus import simulate_apparatus
from ._baoab import LangevinEnsemble, build_baoab_stages
from ._request import validate_request
from ._stages import simulate_stages
from ._step_control import diagnose_explicit_step, simulate_within_tolerance
from ._step_error import MIN_ACCURATE_STEPS_PER_PERIOD, estimate_energy_bias
from ._systems import ApparatusLike, OscillatorLike, SimulatedSystem
from ._types import Seed
from .results import Simulation

_DEFAULT_QUENCH_PERIODS = 3


def simulate_langevin(
    process: SimulatedSystem,
    frequency: float | None = None,
    quench_periods: float | None = None,
    trajectories: int = 100_000,
    cycles: int = 1,
    *,
    bath_switch: float | None = None,
    rng: Seed = None,
    steps_per_period: float | None = None,
    record: int = 0,
    samples: int = 1000,
    sample_rate_hz: float | None = None,
    progress: bool | None = None,
) -> Simulation:
    r"""Sample the work and the heats by integrating the Langevin equation, Eq. 2.

    The equation is :math:`m\ddot x + m\gamma\dot x + k(t)\,x^{2n-1} = \xi(t)`, with the damping
    :math:`\gamma = (n + 1)\Gamma/2n` and the stiffness :math:`k = \lambda^{n+1}`. Nothing is
    averaged over the oscillation, so this tests the theory's approximation. The integrator is
    BAOAB, of second order. With a bath, the work is :math:`W = \int(\partial U/\partial k)\,dk` and
    the heat is :math:`\Delta E - W`. Without one, the whole change in energy is work.

    By default the steps are chosen so that the work and each heat have an error below 1% in the
    variance, and below 0.4% of the standard deviation in the mean of a cycle. Beyond 10⁵
    trajectories (for the mean, 10⁵ cycles in all) these tolerances fall with the sampling error.
    For n = 1 the error is computed exactly, and where BAOAB's is too large, each step becomes the
    exact transition at a constant stiffness. For n > 1 a pilot run estimates it, and the step is
    shortened as needed.

    For an `Apparatus`, the table's columns are held constant during each step, and the transition
    over the step is exact, with a mass or overdamped. The results are in SI units.

    Parameters
    ----------
    process
        A `Cycle` or a `Process`. Trajectories start exactly thermal at its initial temperature.
        Or an `Oscillator`, which supplies its own ``frequency``, ``quench_periods`` and
        ``bath_switch``. Trajectories then start from its ``covariance(0)``, which for a cycle is
        its own steady state. Nothing else of its solution is used. Or an `Apparatus`, which takes
        none of those three, and starts in its steady state or in equilibrium with its first row.
    frequency
        The initial angular frequency of the oscillation, in the unit of the baths' rates.
        For n > 1, that of the orbit with E = θ. It is required for a `Cycle` or a `Process`.
    quench_periods
        The duration of the ramp that replaces each quench, in periods of the oscillation at the
        quench's softer end: 3 by default, and 0 for an instantaneous jump. Along it ln λ follows
        3s² − 2s³, for s from 0 to 1.
    trajectories
        The number of independent particles, up to 10⁸. The result may take up to 4 GB, and
        the run up to 2 × 10¹² steps over all trajectories.
    cycles
        The number of consecutive cycles in each trajectory, up to 10⁶.
    bath_switch
        None decouples the baths during a ramp. A number from 0 to 1 keeps a bath coupled, as a gas
        is: it is the fraction of each ramp at which the preceding bath is replaced by the following
        one. Consecutive quenches count as one ramp. At either end of an open process, the nearest
        bath stays coupled. Heat is attributed to the coupled bath.
    rng
        Any argument of ``numpy.random.default_rng``: a seed, a generator, or None for fresh
        entropy. A seed gives the same result on any number of threads (set by
        ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads``).
    steps_per_period
        None starts from 50 and meets the tolerances above. A number is used as given, with BAOAB.
        It counts time steps in a period of the stiffest part of the process; for n > 1, in the
        period that corresponds to the curvature of U at the turning point of the orbit with E = θ.
        The step is shorter where the damping or the driving is faster than that: a ripple of a
        `Drive` gets as many steps in its own period, and pulses and kinks are resolved as well.
        Mean energies have a relative error of about 5/steps_per_period².
        For an `Apparatus`, π relaxation times friction/stiffness count as a period if they are
        longer. Each row has at least one step, and the steps are halved until the variances of the
        work and the heats are accurate to 5/steps_per_period². One pass through the table may take
        up to 5 × 10⁷ steps.
    record
        Record the paths of the first ``record`` trajectories. This changes no result beyond
        rounding, except that an `Apparatus` then draws other trajectories from the same
        distribution.
    samples
        The maximum number of samples in each path.
    sample_rate_hz
        For an `Apparatus`, instead of ``samples``: sample the paths at this rate, from the table's
        first time on, as a detector would. The period need not be a whole number of samples. Every
        trajectory is recorded, unless ``record`` is given.
    progress
        Whether to show a progress bar. By default, only in a terminal or a notebook, and only
        for runs of more than a few seconds.

    Returns
    -------
    Simulation
        With one ``work`` and one ``heat[bath]`` for each trajectory. Its ``elapsed_time``
        includes the ramps.

    Raises
    ------
    ValueError
        If the default would need both over 800 steps per period and over 10⁵ in a trajectory, if
        an explicit ``steps_per_period`` is unstable, or if an argument contradicts the
        `Oscillator`.

    Warns
    -----
    UserWarning
        Only for an explicit ``steps_per_period``: if it is below 20, or if its error is over twice
        the default tolerances and well above the sampling error.

    Examples
    --------
    >>> from curzon_ahlborn import Bath, max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=5)
    >>> run = simulate_langevin(cycle, frequency=100, quench_periods=3, trajectories=1000, rng=1)
    >>> print(f"{run.elapsed_time:.3f}")
    5.307

    Fifty seconds of one bead in water, as a camera at 2 kHz would record them:

    >>> from curzon_ahlborn import Apparatus
    >>> engine = Apparatus([0, 0.1, 0.2], [1e-6, 3e-6, 1e-6], 300, friction_kg_per_s=8.4e-9)
    >>> run = simulate_langevin(engine, trajectories=1, cycles=250, sample_rate_hz=2000, rng=1)
    >>> run.paths.position.shape
    (1, 100001)
    """
    request = validate_request(
        process, trajectories, cycles, record, samples, rng, progress, sample_rate_hz
    )
    if steps_per_period is not None:
        steps_per_period = validate_finite("steps_per_period", steps_per_period)
        if steps_per_period <= math.pi:
            raise ValueError(
                "steps_per_period must be greater than π, or the time step is unstable; "
                f"got {steps_per_period:g}"
            )
    options = {"frequency": frequency, "quench_periods": quench_periods, "bath_switch": bath_switch}
    explicit_options = {name: value for name, value in options.items() if value is not None}

    if isinstance(process, ApparatusLike):
        for name, value in explicit_options.items():
            raise ValueError(
                f"{name}={value} does not apply to an Apparatus, whose table defines the whole "
                "protocol; omit it, and pass trajectories as a keyword argument"
            )
        if steps_per_period is not None and steps_per_period < MIN_ACCURATE_STEPS_PER_PERIOD:
            bias = estimate_energy_bias(steps_per_period)
            warnings.warn(
                f"with steps_per_period={steps_per_period:g} the discretization error may shift "
                f"variances by {bias:.0%}; increase steps_per_period",
                stacklevel=2,
            )
        return simulate_apparatus(request, process, steps_per_period, sample_rate_hz)

    if isinstance(process, OscillatorLike):
        for name, value in explicit_options.items():
            oscillator_value = getattr(process, name)
            if validate_finite(name, value) != oscillator_value:
                raise ValueError(
                    f"{name}={value} contradicts the Oscillator's {name}={oscillator_value}; "
                    "omit it, and pass trajectories as a keyword argument"
                )
        frequency = process.frequency
        quench_periods = process.quench_periods
        bath_switch = process.bath_switch
    if frequency is None:
        raise TypeError("frequency is required, unless process is an Oscillator or an Apparatus")
    if quench_periods is None:
        quench_periods = _DEFAULT_QUENCH_PERIODS

    build_stages = partial(
        build_baoab_stages, request, frequency, quench_periods, bath_switch=bath_switch
    )
    if steps_per_period is None:
        return simulate_within_tolerance(request, build_stages)

    stages = build_stages(steps_per_period)
    result = simulate_stages(request, stages, LangevinEnsemble)
    message: str | None
    if steps_per_period < MIN_ACCURATE_STEPS_PER_PERIOD:
        message = (
            "the discretization error shifts mean energies by "
            f"{estimate_energy_bias(steps_per_period):.0%} or more, and the relative error of the "
            "mean work can be far larger"
        )
    else:
        message = diagnose_explicit_step(request, stages)
    if message:
        warnings.warn(
            f"with steps_per_period={steps_per_period:g} {message}; increase steps_per_period, or "
            "omit it",
            stacklevel=2,
        )
    return result
