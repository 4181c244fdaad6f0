"""Eq. 12.3 over many steps at once, as power series in z = s − u, by Radau collocation.

Time is in units of the step's length h, and x is scaled by √k at the step's start, so that every
entry of y is of order 1. With the angle a = h√k(0), the damping g = γh and κ = k/k(0),

    p′ = 2aq
    q′ = ar − gq − aκp
    r′ = 2g(Tb − r) − 2aκq − zκ′d
    d′ = 2g(Tp − d)
    b′ = −zκ′p .

Write S for the matrix that integrates up to the nodes. An equation y′ = f − 2gy has the solution
y = Ly(0) + LSf, with L = (1 + 2gS)⁻¹. Call σ = 2gTb − zκ′d the source of r. Then

    p = p(0) + 2aSq ,        r = Lr(0) + LS(σ − 2aκq) ,        d = Ld(0) + 2gT LSp ,

and putting p and r into the equation of q leaves one system, with one unknown at each node:

    [1 + gS + 2a²(SκS + SLSκ)] q = q(0) + aSLr(0) − aSκp(0) + aSLSσ .

Only σ holds z, so that system is inverted once, and each power of z is driven by the one before.

This is the method of `DysonStepper` for an `Underdamped` particle in a constant bath, with the
unknowns eliminated by hand. An `Oscillator` may take a million steps, and the general solver would
invert a system four times as wide in each.
"""

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.collocation import INTEGRATION_MATRIX, MAX_NODE_COUNT
from .._gaussian.state import B

_LAST_NODE = slice(-1, None)  # the last node, which ends the step, kept as an axis


def compute_step_series(
    angle: Floats,
    damping: Floats,
    temperature: float,
    kappa: Floats,
    kappa_rate: Floats,
    order: int,
) -> Floats:
    """Compute the transfer matrix of each step, up to the power ``order`` of z.

    Parameters
    ----------
    angle, damping : shape (step,)
        a and g.
    temperature
        T, in the unit of energy.
    kappa, kappa_rate : shape (step, node + 1)
        κ and κ′, at the step's start and at its nodes.

    Returns
    -------
    shape (step, power, row, column)
    """
    S = INTEGRATION_MATRIX
    kappa = kappa[:, 1:]
    a = angle[:, None, None]
    g = damping[:, None, None]
    heating = 2 * temperature * g

    # Operators on values at the nodes, with the axes (step, node, node). Those without κ depend
    # only on g, which most steps share.
    unique_damping, damping_indices = np.unique(damping, return_inverse=True)
    L = np.linalg.inv(np.eye(MAX_NODE_COUNT) + 2 * unique_damping[:, None, None] * S)
    L_one = L.sum(axis=2, keepdims=True)[damping_indices]  # L applied to a constant
    LS = (L @ S)[damping_indices]
    SLS = (S @ L @ S)[damping_indices]
    S_kappa = S * kappa[:, None, :]
    system = np.eye(MAX_NODE_COUNT) + g * S + 2 * a**2 * (S_kappa @ S + SLS * kappa[:, None, :])
    inverse = np.linalg.inv(system)
    source_to_r_end = LS[:, _LAST_NODE]
    q_to_r_end = -2 * a * source_to_r_end * kappa[:, None, :]

    # The power 0. A variable has the axes (step, node, column), where column j of the transfer
    # matrix is the solution that starts from the j-th unit vector.
    p0, q0, r0, d0, b0 = np.eye(5)
    source = heating * b0 + np.zeros((MAX_NODE_COUNT, 1))
    initial_terms = q0 + a * (S @ L_one * r0 - S_kappa.sum(axis=2, keepdims=True) * p0)
    q = inverse @ (initial_terms + a * SLS @ source)
    p = p0 + 2 * a * (S @ q)
    d = L_one * d0 + heating * (LS @ p)
    r_end = L_one[:, _LAST_NODE] * r0 + source_to_r_end @ source + q_to_r_end @ q
    result = np.zeros((len(angle), order + 1, 5, 5))
    result[:, 0, :B] = np.concatenate(
        [p[:, _LAST_NODE], q[:, _LAST_NODE], r_end, d[:, _LAST_NODE]], axis=1
    )
    result[:, 0, B, B] = 1

    if order:
        # Every higher power starts from 0, so it is linear in its own source. These operators give
        # its q, p and d, and then the b and the source of the next power.
        rate = kappa_rate[:, 1:, None]
        to_q = a * (inverse @ SLS)
        to_p = 2 * a * (S @ to_q)
        to_d = heating * (LS @ to_p)
        to_r_end = source_to_r_end + q_to_r_end @ to_q
        to_next_b = -S @ (rate * to_p)
        to_next_source = heating * to_next_b - rate * to_d

        first_b = -S @ (rate * p)
        sources = np.empty((len(angle), order, MAX_NODE_COUNT, 5))  # of the powers 1 to `order`
        sources[:, 0] = heating * first_b - rate * d
        for j in range(1, order):
            np.matmul(to_next_source, sources[:, j - 1], out=sources[:, j])

        to_end = [
            to_p[:, _LAST_NODE],
            to_q[:, _LAST_NODE],
            to_r_end,
            to_d[:, _LAST_NODE],
            to_next_b[:, _LAST_NODE],
        ]
        end_values = np.concatenate(to_end, axis=1)[:, None] @ sources  # (step, power, row, column)
        result[:, 1:, :B] = end_values[:, :, :B]
        result[:, 1, B] = first_b[:, -1]
        result[:, 2:, B] = end_values[:, :-1, B]
    return result
