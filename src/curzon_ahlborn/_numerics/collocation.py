"""Radau IIA collocation for linear differential equations, and meshes for it.

On a step of length 1, the equation y′ = f becomes m equations for the values at m nodes,

    y = y(0) + integration_matrix @ f ,

where the last node is the end of the step. The value there has the order 2m − 1. For y′ = λy it is
the Padé approximant of exp(λ) of the degrees (m − 1, m), which falls to 0 as |λ| grows. So the
method is L-stable: it damps a decay that is too fast for the step, and a stiff equation needs short
steps only where a transient starts. See Hairer and Wanner, Solving Ordinary Differential
Equations II.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from .arrays import Floats


class RadauRule(NamedTuple):
    """The Radau IIA collocation rule with m nodes.

    Attributes
    ----------
    nodes : shape (m,)
        They lie in (0, 1], and the last is 1.
    integration_matrix : shape (m, m)
        Maps a function's values at the nodes to its integrals from 0 to each node.
    chebyshev_transform : shape (m, m)
        Maps those values to the coefficients of a Chebyshev series in 2t − 1.
    """

    nodes: Floats
    integration_matrix: Floats
    chebyshev_transform: Floats

    @property
    def weights(self) -> Floats:
        """The quadrature weights of the whole step, with the shape (m,)."""
        return np.asarray(self.integration_matrix[-1])


@cache
def build_radau_rule(node_count: int) -> RadauRule:
    """Return the rule with ``node_count`` nodes. The result is cached."""
    interior_nodes = roots_jacobi(node_count - 1, 1, 0)[0]
    nodes = (np.append(interior_nodes, 1) + 1) / 2
    chebyshev_transform = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, node_count - 1))
    integrals = chebyshev.chebint(chebyshev_transform, lbnd=-1, scl=0.5)
    integration_matrix = chebyshev.chebvander(2 * nodes - 1, node_count) @ integrals
    return RadauRule(nodes, integration_matrix.astype(float), chebyshev_transform.astype(float))


# One step of y′ = λy has a relative error of about |λ|^(2m) m! (m − 1)!/[(2m)! (2m − 1)!]. Each
# limit is a round |λ| up to which that stays below 1e-13 |λ|, so that no rule adds more than 1e-13
# for each radian or decay time. Larger limits lose accuracy fast: with 24 nodes, |λ| = 25 gives
# 1e-10 for each radian. Smaller ones only cost time.
NODE_COUNTS = 4, 6, 10, 16, 24
EIGENVALUE_LIMITS = 0.1, 0.7, 3.5, 10.0, 20.0

# If the step length is unconstrained, the largest rule needs the fewest nodes per radian.
MAX_NODE_COUNT = NODE_COUNTS[-1]
MAX_EIGENVALUE = EIGENVALUE_LIMITS[-1]
NODES, INTEGRATION_MATRIX, CHEBYSHEV_TRANSFORM = build_radau_rule(MAX_NODE_COUNT)

# The limits above hold at the end of a step. Between the nodes the solution is a polynomial of
# degree 23, which matches exp(−λt) to rounding up to this λ, and to 2e-10 at λ = 20. It bounds
# the first step of a decay.
_MAX_FIRST_STEP_DECAY = 8.0
# The maximum change of a coefficient's logarithm in one step. The limits above assume constant
# coefficients. A varying one is represented by its maximum, which is valid only if it varies
# little. With 2, tables that span a wide range have errors of 2e-9. A smaller value only costs
# steps.
MAX_LOG_CHANGE = 0.5
# The number of intervals on which a coefficient is sampled to estimate its maximum slope: twice the
# polynomial degree in `panels`. An underestimate would make a step somewhat too long.
_SLOPE_INTERVAL_COUNT = 32


def subdivide_intervals(edges: Floats, counts: Floats) -> Floats:
    """Split interval i of the n + 1 ``edges`` into ``counts[i]`` equal steps; return all edges."""
    cumulative_counts = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.arange(cumulative_counts[-1] + 1), cumulative_counts, edges)


def build_graded_mesh(
    edges: Floats, log_coefficient: Callable[[Floats], Floats], decay_rate: float
) -> Floats:
    """Return step edges that resolve the coefficient exp(``log_coefficient``).

    The coefficient is smooth between the ``edges``. Every edge may start a transient that decays at
    rates up to ``decay_rate``, so the mesh is graded: after each edge the steps begin short, and
    double.
    """
    widths = np.diff(edges)
    samples = log_coefficient(np.linspace(edges[:-1], edges[1:], _SLOPE_INTERVAL_COUNT + 1))
    max_change = _SLOPE_INTERVAL_COUNT * np.abs(np.diff(samples, axis=0)).max(axis=0)
    times = subdivide_intervals(edges, np.ceil(max_change / MAX_LOG_CHANGE).clip(1))

    max_width_ratio = decay_rate * widths.max() / _MAX_FIRST_STEP_DECAY
    if max_width_ratio <= 1:
        return times
    doublings = np.arange(math.ceil(math.log2(max_width_ratio)))
    offsets = _MAX_FIRST_STEP_DECAY / decay_rate * 2.0**doublings
    graded_times = edges[:-1, None] + offsets  # (interval, doubling)
    return np.union1d(times, graded_times[offsets < widths[:, None]])
