// The paper's exact distribution of the power of one cycle: `power_distribution`, for a browser.

const multiplyComplex = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const addComplex = ([a, b], [c, d], factor = 1) => [a + factor * c, b + factor * d];
const divideComplex = (z, [c, d]) => multiplyComplex(z, [c / (c * c + d * d), -d / (c * c + d * d)]);
const fromPolar = (modulus, angle) => [modulus * Math.cos(angle), modulus * Math.sin(angle)];

/** The mean work done on the particle in this fraction of a stroke. θ is constant on an isotherm. */
function computeMeanWork(n, stroke, fraction) {
  const change = computeLogChange(stroke, fraction);
  return ((n + 1) / (2 * n)) * stroke.theta * (stroke.rate ? change : Math.expm1(change));
}

/**
 * The generating function of the work at s = iw is b^(−f/2), where ψ = a/b solves Eq. 19. Along an
 * isotherm a′ = (α − Γ)a + ΓTb and b′ = −sαa. Returns b as a factor and the logarithm of another:
 * the second holds the growth, which would overflow, and nearly all of the winding.
 */
function computeDenominator(strokes, w) {
  let [a, b, growth] = [
    [1, 0],
    [1, 0],
    [0, 0],
  ];
  for (const { rate, duration, T, logRatio } of strokes) {
    if (!rate) {
      b = addComplex(b, multiplyComplex([0, w], a), -Math.expm1(logRatio));
      a = multiplyComplex(a, [Math.exp(logRatio), 0]);
      continue;
    }
    // The exponential of [[2μ, q], [r, 0]], whose eigenvalues are μ ± d.
    const [mu, q, r] = [(logRatio - rate * duration) / 2, rate * duration * T, [0, -w * logRatio]];
    const d = fromPolar(Math.hypot(mu * mu, q * r[1]) ** 0.5, Math.atan2(q * r[1], mu * mu) / 2);
    const [re, im] = fromPolar(Math.exp(-2 * d[0]), -2 * d[1]);
    const [even, odd] = [[(1 + re) / 2, im / 2], divideComplex([(1 - re) / 2, -im / 2], d)];
    [a, b] = [
      addComplex(multiplyComplex(even, a), multiplyComplex(odd, addComplex([mu * a[0], mu * a[1]], b, q))),
      addComplex(multiplyComplex(even, b), multiplyComplex(odd, addComplex(multiplyComplex(r, a), b, -mu))),
    ];
    growth = addComplex(growth, addComplex(d, [mu, 0]));
  }
  return [b, growth];
}

/** The efficiency, and of the power its mean, its standard deviation, its probability to be negative and its density. */
function computeTheory({ n, strokes, unit, period, thetaRatio }) {
  const [exponent, toPower] = [-(n + 1) / (2 * n), -unit / period];
  const mean = strokes.reduce((sum, stroke) => sum + computeMeanWork(n, stroke, 1), 0);
  const computeLogModulus = ([b, growth]) => exponent * (Math.log(Math.hypot(...b)) + growth[0]);
  // ln|I(iw)| = −w² Var(W)/2 for a small w.
  const smallFrequency =
    1e-3 / strokes.reduce((sum, stroke) => sum + Math.abs(computeMeanWork(n, stroke, 1)), 0);
  const spread =
    Math.sqrt(-2 * computeLogModulus(computeDenominator(strokes, smallFrequency))) / smallFrequency;

  // Eq. 5.1 by the trapezoidal rule, whose step puts false copies of the density 40 standard deviations away.
  // The points crowd around the mean, since a short cycle has a sharp peak.
  const step = (2 * Math.PI) / (40 * spread + Math.abs(mean));
  const work = Float64Array.from({ length: 401 }, (_, j) => mean + 0.2 * spread * Math.sinh(5 - j / 40));
  const [turnRe, turnIm] = [Math.cos, Math.sin].map((f) => work.map((x) => f(-step * x)));
  const [waveRe, waveIm, sums] = [turnRe.slice(), turnIm.slice(), work.map(() => 0.5)];
  let [phase, modulus, consuming] = [0, 1, 0.5 + (step * mean) / (2 * Math.PI)];
  for (let k = 1; modulus > 1e-6; k++) {
    const [b, growth] = computeDenominator(strokes, k * step);
    const phaseStep = Math.atan2(b[1], b[0]) - phase;
    phase += phaseStep - 2 * Math.PI * Math.round(phaseStep / (2 * Math.PI)); // stay on one branch
    modulus = Math.exp(computeLogModulus([b, growth]));
    const [re, im] = fromPolar(modulus, exponent * (phase + growth[1]));
    consuming += im / (Math.PI * k); // Gil-Pelaez's formula
    for (let j = 0; j < work.length; j++) {
      const [c, s] = [waveRe[j], waveIm[j]];
      sums[j] += re * c - im * s;
      waveRe[j] = c * turnRe[j] - s * turnIm[j];
      waveIm[j] = c * turnIm[j] + s * turnRe[j];
    }
  }
  return {
    efficiency: 1 - 1 / thetaRatio, // Eq. 17
    carnot: 1 - 1 / thetaRatio ** 2,
    mean: mean * toPower,
    spread: -spread * toPower,
    consuming: Math.min(Math.max(consuming, 0), 1),
    curve: Array.from(work, (x, j) => [x * toPower, Math.max((sums[j] * step) / Math.PI, 0) / -toPower]),
  };
}
