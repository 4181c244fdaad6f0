// Eq. 2, one time step after another. A particle is {x, v, work, heat}: the work done on it, and
// the heat that it has had from the hot bath. A part of a cycle is {stroke, from, to}, between two
// fractions of the stroke's time.

// The steps in 2π of the fastest motion. With these the step's own error is under half the standard
// error of the longest run. For n = 1 that was found against the `Oscillator` at every stop of the
// sliders, and a test holds it at their corners; for n > 1, by varying the step at a few settings.
const STEPS_PER_PERIOD = { harmonic: 24, steeper: 40 };
const MIN_STROKE_STEPS = 64; // in a stroke, however short

const computeEnergy = ({ x, v }, n, k) => (v * v) / 2 + (k * x ** (2 * n)) / (2 * n);

/** Sample a particle from the Boltzmann distribution with k = θ = 1, whose position is drawn by rejection. */
function sampleThermalParticle(n, generator) {
  for (;;) {
    const particle = { x: 6 * generator.uniform(), v: 0, work: 0, heat: 0 };
    if (Math.abs(generator.uniform()) < Math.exp(-computeEnergy(particle, n, 1))) {
      particle.v = generator.normal();
      return particle;
    }
  }
}

/**
 * Count the steps that a part needs to resolve the oscillation, the damping and the change of k. For
 * n > 1 a particle swings faster the more energy it has, so the step follows the curvature of the
 * trap where this particle may turn.
 */
function countSteps(particle, n, { stroke, from, to }) {
  const first = computeStiffness(n, stroke, from);
  const last = computeStiffness(n, stroke, to);
  const k = Math.max(first, last);
  const energy = Math.max((computeEnergy(particle, n, first) * k) / first, 2 * stroke.theta);
  const frequency = Math.sqrt((2 * n - 1) * k ** (1 / n) * (2 * n * energy) ** (1 - 1 / n));
  const time = stroke.duration * (to - from);
  const angle = Math.max(frequency * time, stroke.damping * time, 4 * Math.abs(Math.log(last / first)));
  const periods = angle / (2 * Math.PI);
  const steps = periods * (n === 1 ? STEPS_PER_PERIOD.harmonic : STEPS_PER_PERIOD.steeper);
  return Math.ceil(Math.max(steps, MIN_STROKE_STEPS * (to - from)));
}

/** The coefficients of the bath's step over `time`: v → decay × v + kick × a normal variate. */
function computeBathCoefficients({ damping, T }, time) {
  const decay = Math.exp(-damping * time);
  return { decay, kick: Math.sqrt(T * (1 - decay * decay)) };
}

/**
 * Integrate a harmonic trap. In each step, k is constant at its middle value and the particle turns through
 * the exact angle of its oscillation, with the bath's step halfway.
 *
 * The angle must be exact because a jump of k does work that depends on the oscillation's phase.
 * A Verlet step h is ahead by the fraction (ωh)²/24, which over a stroke can add up to radians.
 */
function stepHarmonic(particles, part, generator) {
  const { stroke, from, to } = part;
  const steps = countSteps({ x: 0, v: 0 }, 1, part);
  const fraction = (to - from) / steps;
  const time = stroke.duration * fraction;
  const { decay, kick } = computeBathCoefficients(stroke, time);
  let k = computeStiffness(1, stroke, from);
  const applyJump = (next) => {
    for (const particle of particles) particle.work += ((next - k) * particle.x ** 2) / 2;
    k = next;
  };
  for (let step = 0; step < steps; step++) {
    applyJump(computeStiffness(1, stroke, from + (step + 0.5) * fraction));
    const omega = Math.sqrt(k);
    const cos = Math.cos((omega * time) / 2);
    const sin = Math.sin((omega * time) / 2);
    const [drift, pull] = [sin / omega, sin * omega];
    for (const particle of particles) {
      const x = cos * particle.x + drift * particle.v;
      let v = cos * particle.v - pull * particle.x;
      if (kick) v = decay * v + kick * generator.normal();
      particle.x = cos * x + drift * v;
      particle.v = cos * v - pull * x;
    }
  }
  applyJump(computeStiffness(1, stroke, to));
}

/**
 * Integrate a steeper trap, by BAOAB as in `simulate_langevin`. Its error in the phase does no
 * harm here: each energy has its own frequency, so an ensemble soon loses its common phase.
 */
function stepSteeper(particle, n, part, generator) {
  const { stroke, from, to } = part;
  const steps = countSteps(particle, n, part);
  const fraction = (to - from) / steps;
  const half = (stroke.duration * fraction) / 2;
  const { decay, kick } = computeBathCoefficients(stroke, 2 * half);
  const stiffnessFactor = Math.exp((n + 1) * stroke.logRatio * fraction); // of k in a step of an isotherm
  let { x, v } = particle;
  let k = computeStiffness(n, stroke, from);
  let force = x ** (2 * n - 1); // over −k
  let work = 0;
  for (let step = 1; step <= steps; step++) {
    const next = stroke.rate ? k * stiffnessFactor : computeStiffness(n, stroke, from + step * fraction);
    const virial = force * x;
    const before = v - half * k * force;
    v = kick ? decay * before + kick * generator.normal() : before;
    x += half * (before + v);
    force = x;
    for (let power = 1; power < n; power++) force *= x * x;
    v -= half * next * force;
    work += (next - k) * (virial + force * x); // ∫(∂U/∂k) dk by the trapezoidal rule, times 4n
    k = next;
  }
  particle.x = x;
  particle.v = v;
  particle.work += work / (4 * n);
}

/** Advance `particles` through a part of the cycle. By the first law, their heat is the gain in E − W. */
function advanceParticles(particles, n, part, generator) {
  const accumulateHeat = (sign, fraction) => {
    if (part.stroke.kind !== "hot") return;
    const k = computeStiffness(n, part.stroke, fraction);
    for (const particle of particles) particle.heat += sign * (computeEnergy(particle, n, k) - particle.work);
  };
  accumulateHeat(-1, part.from);
  if (n === 1) stepHarmonic(particles, part, generator);
  else for (const particle of particles) stepSteeper(particle, n, part, generator);
  accumulateHeat(+1, part.to);
}

/**
 * Split a cycle into at least `count` parts, of about equal times. Each part has its own step, so along an
 * isotherm none changes ln k by more than 1/2.
 */
function splitCycle({ n, strokes }, count) {
  const period = strokes.reduce((sum, stroke) => sum + stroke.duration, 0);
  return strokes.flatMap((stroke) => {
    const minParts = stroke.rate ? 2 * (n + 1) * Math.abs(stroke.logRatio) : 1;
    const length = Math.ceil(Math.max(minParts, (count * stroke.duration) / period));
    return Array.from({ length }, (_, j) => ({ stroke, from: j / length, to: (j + 1) / length }));
  });
}
