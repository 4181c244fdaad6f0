"""The steps of an `Oscillator` that span many oscillations, in the variables of `_collocation`."""

from itertools import islice

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.collocation import MAX_NODE_COUNT, build_closed_rule
from .._gaussian.modes import B, D, ModalStepper
from .._gaussian.slices import QUASISTATIC_THRESHOLD
from .._gaussian.state import P, Q, R


def compute_modal_step_series(
    angle: Floats,
    damping: Floats,
    temperature: float,
    kappa: Floats,
    kappa_rate: Floats,
    order: int,
    is_settled: bool,
) -> tuple[Floats, float]:
    """Compute the result of `compute_step_series`, and the `Slices.shift` taken out of it.

    ``is_settled`` is that of `ModalStepper`.
    """
    rule = build_closed_rule(MAX_NODE_COUNT)
    a, g, kappa, kappa_rate = np.broadcast_arrays(angle, damping, kappa.T, kappa_rate.T)
    # The other entries of A follow from these.
    A = {(Q, P): -a * kappa, (Q, Q): -g, (Q, R): a, (R, B): 2 * temperature * g}
    weight = {(R, D): -kappa_rate, (B, P): -kappa_rate}

    # In equilibrium p = Tb/κ, so b′ = zμb. That growth is factored out of the quasistatic steps.
    log_slope = kappa_rate / kappa
    is_slow_change = np.abs(log_slope).max(axis=0) < QUASISTATIC_THRESHOLD * damping
    mu = -temperature * log_slope * (is_slow_change & (damping > 1))
    if mu.any():
        weight |= {(i, i): -mu for i in range(5)}

    terms = islice(ModalStepper(A, rule, is_settled).iterate_terms(weight), order + 1)
    return np.stack(list(terms), axis=1), float((rule.weights @ mu).sum())
