"""Simulate strokes within the default tolerances, or with an explicit ``steps_per_period``.

No rule for the step length covers every protocol, so by default the error is determined before the
run. BAOAB with `DEFAULT_STEPS_PER_PERIOD` is the fastest choice, and is used if it is accurate.
Otherwise n = 1 uses `HarmonicEnsemble`, and n > 1 uses shorter steps.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ._baoab import BaoabStage, LangevinEnsemble, UnstableStepError
from ._harmonic import HarmonicEnsemble, compute_discrete_moments
from ._pilot import estimate_step_error
from ._request import SimulationRequest
from ._rounding import round_up
from ._stages import simulate_stages
from ._step_error import (
    DEFAULT_STEPS_PER_PERIOD,
    HALVING_ERROR_FRACTION,
    SumMoments,
    compare_moments,
)
from .results import Simulation

type StageBuilder = Callable[[float], Sequence[BaoabStage]]  # the argument is steps_per_period

# The default shortens the step by up to this factor, or more while a trajectory has at most
# _SHORT_RUN_STEP_COUNT steps.
_MAX_REFINEMENT_FACTOR = 16
_SHORT_RUN_STEP_COUNT = 100_000
_UNSTABLE_REFINEMENT_FACTOR = 4  # takes the most energetic particle from ωh = 2 to 0.5
# Summed over all trajectories. Fewer determine a variance to 14% at best, so an explicit step is
# not diagnosed.
_MIN_DIAGNOSED_CYCLE_COUNT = 100


def simulate_within_tolerance(request: SimulationRequest, build_stages: StageBuilder) -> Simulation:
    """Simulate with steps that meet the default tolerances, or raise ValueError."""
    if request.process.n == 1:
        return _simulate_harmonic(request, build_stages(DEFAULT_STEPS_PER_PERIOD))
    return _simulate_anharmonic(request, build_stages)


def diagnose_explicit_step(request: SimulationRequest, stages: Sequence[BaoabStage]) -> str | None:
    """Return a description of BAOAB's error in ``stages`` if it is significant, or else None."""
    if request.trajectory_count * request.cycle_count < _MIN_DIAGNOSED_CYCLE_COUNT:
        return None
    if request.process.n == 1:
        moments = compute_discrete_moments(request, stages, LangevinEnsemble)
        reference = compute_discrete_moments(request, _halve_steps(stages), HarmonicEnsemble)
        error = compare_moments(moments, reference)
    else:
        try:
            error = estimate_step_error(request, stages)
        except UnstableStepError:
            return "the time step is unstable for the most energetic particles"
    return error.format_largest(request) if error.is_significant(request) else None


def _simulate_harmonic(request: SimulationRequest, stages: Sequence[BaoabStage]) -> Simulation:
    # BAOAB at a shorter step is no reference: two phase errors can differ by a multiple of 2π.
    fine_stages = _halve_steps(stages)
    fine_moments = _compute_reference_moments(request, fine_stages)
    baoab_moments = compute_discrete_moments(request, stages, LangevinEnsemble)
    if compare_moments(baoab_moments, fine_moments).compute_tolerance_ratio(request) <= 1:
        return simulate_stages(request, stages, LangevinEnsemble)

    steps_per_period = DEFAULT_STEPS_PER_PERIOD
    moments = _compute_reference_moments(request, stages)
    while True:
        error = compare_moments(moments, fine_moments, HALVING_ERROR_FRACTION)
        if error.compute_tolerance_ratio(request) <= 1:
            return simulate_stages(request, stages, HarmonicEnsemble)
        _check_refinement(request, stages, steps_per_period, 2, error.format_largest(request))
        steps_per_period *= 2
        stages = fine_stages
        moments = fine_moments
        HarmonicEnsemble.limits.check_cost(request, sum(stage.step_count for stage in stages))
        fine_stages = _halve_steps(stages)
        fine_moments = _compute_reference_moments(request, fine_stages)


def _simulate_anharmonic(request: SimulationRequest, build_stages: StageBuilder) -> Simulation:
    steps_per_period: float = DEFAULT_STEPS_PER_PERIOD
    while True:
        stages = build_stages(steps_per_period)
        try:
            error = estimate_step_error(request, stages)
            ratio = error.compute_tolerance_ratio(request)
            if ratio <= 1:
                return simulate_stages(request, stages, LangevinEnsemble)
            cause = error.format_largest(request)
            factor = _select_refinement_factor(ratio)
        except UnstableStepError:  # in the pilot run, or for a rarer particle of the full run
            cause = (
                "the time step is unstable for the most energetic particle, because the protocol "
                "heats it faster than the baths cool it"
            )
            factor = _UNSTABLE_REFINEMENT_FACTOR
        _check_refinement(request, stages, steps_per_period, factor, cause)
        steps_per_period *= factor


def _select_refinement_factor(tolerance_ratio: float) -> float:
    """Return the factor by which to shorten a step whose error is ``tolerance_ratio`` tolerances.

    An error falls as h², except that the variance of a dominant spurious work or heat falls as h⁴.
    So a large ratio assumes h⁴, which cannot overshoot. The factor is rounded up to a power of
    2^(1/4), so that it does not depend on the last bits of the ratio.
    """
    factor = max(tolerance_ratio**0.25, min(math.sqrt(tolerance_ratio), 2))
    return float(2 ** (np.ceil(4 * np.log2(factor)) / 4))


def _compute_reference_moments(
    request: SimulationRequest, stages: Sequence[BaoabStage]
) -> SumMoments:
    """Return the moments of `HarmonicEnsemble`, or raise OverflowError."""
    moments = compute_discrete_moments(request, stages, HarmonicEnsemble)
    if not np.isfinite(moments.variance).all():
        raise OverflowError(
            "process drives the variance of the energy beyond the range of a float within "
            f"cycles={request.cycle_count}, as a parametric resonance does; reduce cycles, or "
            "change frequency or quench_periods"
        )
    return moments


def _halve_steps(stages: Sequence[BaoabStage]) -> list[BaoabStage]:
    return [replace(stage, step_count=2 * stage.step_count) for stage in stages]


def _check_refinement(
    request: SimulationRequest,
    stages: Sequence[BaoabStage],
    steps_per_period: float,
    factor: float,
    cause: str,
) -> None:
    """Raise ValueError if steps shorter by ``factor`` would exceed the limits of the default."""
    step_count = factor * request.cycle_count * sum(stage.step_count for stage in stages)
    total_factor = factor * steps_per_period / DEFAULT_STEPS_PER_PERIOD
    if not (
        round_up(total_factor) <= _MAX_REFINEMENT_FACTOR or step_count <= _SHORT_RUN_STEP_COUNT
    ):
        raise ValueError(
            f"the default step cannot reach its tolerance: with {steps_per_period:.0f} steps per "
            f"period, {cause}; pass steps_per_period={factor * steps_per_period:.0f} or more, "
            "reduce cycles, or increase the baths' rates"
        )
