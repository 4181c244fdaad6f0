"""Code shared by the oscillator and the table solver, which both propagate a Gaussian.

In a harmonic trap, weighting the trajectories by exp(sW + uQ) keeps the distribution of (x, v)
Gaussian, with a covariance C and the total weight b^(−1/2). The vector

    y = (p, q, r, d, b) = b × (C_xx, C_xv, C_vv, det C, 1)

obeys a linear equation, y′ = (A + zB) y with z = s − u (Eq. 12.3). For an overdamped particle it
is y = (p, b) (Eq. 14.4). So any interval of time has a transfer matrix. From long to short:

    period      one cycle, or the whole of an open process                      model.py
    stroke      a part of a period with one bath, or with none                  strokes.py
    slice       a part of a stroke, so short that a power series in z holds     slices.py
    step        a part of a slice, covered by one collocation solve            in each solver

matrices.py multiplies transfer matrices at given arguments, and state.py defines y and its weights.
modes.py solves a step that spans many oscillations, or many relaxation times of the velocity.
"""

from .model import GaussianModel

__all__ = ["GaussianModel"]
