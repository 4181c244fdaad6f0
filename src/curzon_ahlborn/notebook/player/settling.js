// Whether an engine settles into a steady state, how soon, and whether its power then has an error bar.

const MAX_JUMP_OSCILLATIONS = 0.3; // oscillations. A shorter ramp is a jump even to a particle of many times the mean energy
const NO_NOISE = { normal: () => 0 };

/** The factor by which a cycle multiplies an excess of energy. From 1 up, the engine never settles. */
function computeEnergyMultiplier(protocol) {
  const { n, thetaRatio, quench, orbit } = protocol;
  if (n === 1) {
    // The motion is linear: square the larger eigenvalue of its map over one cycle.
    const [p, q] = [1, 0].map((x) => ({ x, v: 1 - x, work: 0, heat: 0 }));
    for (const part of splitCycle(protocol, 1)) advanceParticles([p, q], n, part, NO_NOISE);
    const halfTrace = Math.abs(p.x + q.v) / 2;
    const determinant = p.x * q.v - q.x * p.v;
    const discriminant = halfTrace ** 2 - determinant;
    return discriminant > 0 ? (halfTrace + Math.sqrt(discriminant)) ** 2 : determinant;
  }
  // A jump multiplies the potential energy, on average 1/(n + 1) of the whole, by the ratio of k.
  const computeJumpGain = (ratio) => (n + ratio ** (n + 1)) / (n + 1);
  const pumping = quench < 1 ? computeJumpGain(thetaRatio) * computeJumpGain(1 / thetaRatio) : 1;
  const gain = pumping * computeCoolingFactor(protocol, ({ rate }) => rate);
  if (quench === 0 && gain >= 1) return gain;
  // Otherwise a conservative estimate: an overdamped particle relaxes at the rate ω²/γ, and a ramp of
  // less than an oscillation is taken for a jump. Yet any ramp is slow for a particle of enough
  // energy, so the engine does settle. With a cap of 0.9 it is given 66 cycles; at the sliders'
  // hardest settings, three times as many show no change.
  const slowestCooling = computeCoolingFactor(protocol, ({ rate, damping }) =>
    Math.min(rate, orbit ** 2 / damping),
  );
  return Math.min(pumping * slowestCooling, 0.9);
}

/** The factor by which the baths multiply an excess of energy, if it decays at `getRate(stroke)`. */
function computeCoolingFactor({ strokes }, getRate) {
  const isotherms = strokes.filter((stroke) => stroke.rate);
  return Math.exp(-isotherms.reduce((sum, stroke) => sum + getRate(stroke) * stroke.duration, 0));
}

/**
 * Whether rare cycles of enormous energy invalidate the standard errors. For n > 1 a jump comes at a
 * random phase, and at worst multiplies the whole energy by the ratio of k. If that exceeds the
 * cooling by the baths, a sequence of such jumps raises the energy without limit, and its
 * distribution has a power-law tail.
 */
function hasHeavyTail(protocol) {
  const { n, thetaRatio, quench } = protocol;
  return (
    n > 1 &&
    quench < MAX_JUMP_OSCILLATIONS &&
    thetaRatio ** (n + 1) * computeCoolingFactor(protocol, ({ rate }) => rate) > 1
  );
}
