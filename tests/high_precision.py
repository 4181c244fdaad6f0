"""An independent implementation of the statistics: the paper's Riccati solution in 50 digits.

It shares nothing with the package but the description of the strokes.
"""

from itertools import pairwise

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 50


def compute_steady_temperature(cycle):
    def propagate_cycle(theta):
        for stroke in cycle.strokes:
            growth = mp.mpf(stroke.log_ratio)
            if stroke.bath is None:
                theta *= mp.exp(growth)
            else:
                decay_exponent = mp.mpf(stroke.bath.rate) * stroke.duration
                asymptote = stroke.bath.temperature * decay_exponent / (decay_exponent - growth)
                theta = asymptote + (theta - asymptote) * mp.exp(growth - decay_exponent)
        return theta

    return propagate_cycle(mp.zero) / (1 - propagate_cycle(mp.one) + propagate_cycle(mp.zero))


def compute_riccati_factors(cycle, s, u, initial_temperature, cycles=1):
    """Return the terms of ln I = (f/2)(exponent − ln product), from Eqs. S81 and S90.

    The exponential growth is factored out of ``product``.
    """
    psi, exponent, product = initial_temperature, mp.zero, mp.one
    for stroke in cycle.strokes * cycles:
        if stroke.bath is None:
            ratio = mp.exp(stroke.log_ratio)
            factor = 1 + (1 - ratio) * psi * s
            psi, product = ratio * psi / factor, product * factor
            continue
        weight, tau = u.get(stroke.bath, 0), mp.mpf(stroke.duration)
        alpha, heating = stroke.log_ratio / tau, mp.mpf(stroke.bath.rate) * stroke.bath.temperature
        k, half_rate = (s - weight) * alpha, (stroke.bath.rate - alpha) / 2
        root = mp.sqrt(half_rate**2 - k * heating)
        decay = mp.exp(-2 * root * tau)
        cosh, sinh = (1 + decay) / 2, (1 - decay) / (2 * root)
        psi_start = psi / (1 + weight * psi)
        denominator = cosh + (half_rate - k * psi_start) * sinh
        psi_end = (psi_start * cosh + (heating - half_rate * psi_start) * sinh) / denominator
        product *= denominator * (1 + weight * psi) * (1 - weight * psi_end)
        psi, exponent = psi_end / (1 - weight * psi_end), exponent + (half_rate - root) * tau
    return exponent, product


def compute_cgf_along_ray(cycle, work, heat, points, cycles=1):
    """Return ln⟨exp(zX)⟩ at ``points``, which start near the real axis, unwrapping the phase."""
    initial_temperature, phase, values = compute_steady_temperature(cycle), None, []
    for z in points:
        u = {bath: z * weight for bath, weight in heat.items()}
        exponent, product = compute_riccati_factors(cycle, z * work, u, initial_temperature, cycles)
        angle = mp.arg(product)
        if phase is None:
            angle = exponent.imag + mp.arg(product * mp.expj(-exponent.imag))
        else:
            angle += 2 * mp.pi * mp.nint((phase - angle) / (2 * mp.pi))
        phase = angle
        values.append((1 + mp.one / cycle.n) / 2 * (exponent - mp.log(abs(product)) - 1j * angle))
    return values


def compute_cgf(cycle, z, work=1, heat=None, cycles=1):
    return compute_cgf_along_ray(cycle, work, heat or {}, [mp.mpf(z)], cycles)[0].real


def compute_cumulants(cycle, work=1, heat=None, cycles=1):
    """Compute orders 1 to 4 by finite differences. With 50 digits the step can be negligible."""
    step = mp.mpf("1e-7") / (cycle.initial_temperature * abs(work or max(heat.values())))
    a, b, c, d, e = (compute_cgf(cycle, j * step, work, heat, cycles) for j in range(-2, 3))
    differences = [(d - b) / 2, b - 2 * c + d, (e - a) / 2 + b - d, a + e - 4 * (b + d) + 6 * c]
    return np.array([float(value / step**k) for k, value in enumerate(differences, 1)])


def find_domain_endpoint(cycle, side, work=1, heat=None, cycles=1):
    """Find the z nearest to 0, on the side −1 or +1, at which ⟨exp(zX)⟩ = b^(−f/2) diverges.

    X is a quadratic form in Gaussians, so the zeros z_k of b are real, and −(ln b)″ is the sum of
    1/(z − z_k)². A step of its inverse root therefore never passes a zero.
    """
    initial_temperature = compute_steady_temperature(cycle)

    def compute_b(z):
        u = {bath: z * weight for bath, weight in (heat or {}).items()}
        exponent, product = compute_riccati_factors(cycle, z * work, u, initial_temperature, cycles)
        return (product * mp.exp(-exponent)).real

    z, step = mp.zero, mp.inf
    while step > 1e-17 * abs(z):
        value, slope, curvature = mp.diffs(compute_b, z, 2)
        step = abs(value) / mp.sqrt(slope**2 - value * curvature)
        z += side * step
    return float(z)


def compute_density_and_tail(cycle, work, heat, x, anchor, scale, cycles=1, end=np.inf):
    """Compute the density at x and the probability beyond it, by Gauss–Legendre along a ray.

    The first panels resolve the pole at 0 and the domain's ``end``, whichever is nearer the anchor.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    direction = mp.expj(mp.pi / 2 - 0.3 * np.sign(x))
    edges = [0, *(min(abs(anchor), abs(end - anchor)) / 4 * 1.5 ** np.arange(45))]
    edges = [edge for edge in edges if edge * max(abs(x), scale / 100) < 400 or edge * scale < 20]
    radii = np.concatenate([(a + b + (b - a) * nodes) / 2 for a, b in pairwise(edges)])
    quadrature_weights = np.concatenate([(b - a) * weights / 2 for a, b in pairwise(edges)])
    points = [anchor + radius * direction for radius in radii.tolist()]
    values = compute_cgf_along_ray(cycle, work, heat, points, cycles)
    terms = [
        weight * direction * mp.exp(value - z * x) / mp.pi
        for weight, z, value in zip(quadrature_weights, points, values, strict=True)
    ]
    assert abs(terms[-1]) < 1e-12 * abs(sum(terms))
    tail = sum(term / z for term, z in zip(terms, points, strict=True))
    return float(sum(terms).imag), float(tail.imag * np.sign(anchor))
