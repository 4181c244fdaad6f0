// One experiment at one setting: particles that run cycle after cycle, and what is measured on them.

const PARTICLE_COUNT = 40; // in an ensemble
const FRAME_COUNT = 1800; // times at which the displayed cycle can be drawn
const PART_STEPS = 1000; // in an average part, during which the page is unresponsive
const MAX_CYCLE_STEPS = 2e6; // in a cycle; an ensemble then needs seconds for each
const MAX_ENERGY_MULTIPLIER = 0.98; // beyond it, the warm-up takes over 300 cycles
const WARM_UP_TOLERANCE = 1e-3; // the fraction of the thermal start that is left when cycles begin to count
const MIN_VERDICT_CYCLES = 2000; // a shorter run gets no verdict
const MAX_CYCLES = 100_000; // of the background ensemble. With many more, the step's own error would show
const MAX_ENERGY = 1e5; // an energy, over the theory's θ

/** Independent particles that go through the cycle together, a part at a time. */
class Ensemble {
  constructor(n, generator, parts) {
    this.n = n;
    this.generator = generator;
    this.particles = Array.from({ length: PARTICLE_COUNT }, () => sampleThermalParticle(n, generator));
    this.begin(parts);
  }

  /** Begin a cycle from where the particles are. */
  begin(parts = this.parts) {
    this.parts = parts;
    this.completedParts = 0;
    for (const particle of this.particles) particle.work = particle.heat = 0;
  }

  get isFinished() {
    return this.completedParts === this.parts.length;
  }

  advance() {
    advanceParticles(this.particles, this.n, this.parts[this.completedParts++], this.generator);
  }
}

/** Two ensembles: one is `displayed` in slow motion, while the `background` one gathers the statistics. */
class Run {
  constructor(setting, seed) {
    const protocol = (this.protocol = buildProtocol(setting));
    const { n } = protocol;
    this.steps = splitCycle(protocol, 1).reduce((sum, part) => sum + countSteps({ x: 0, v: 0 }, n, part), 0);
    const isTooStiff = !(this.steps <= MAX_CYCLE_STEPS);
    const multiplier = isTooStiff ? 0 : computeEnergyMultiplier(protocol);
    if (isTooStiff) this.fault = "stiff";
    else if (multiplier >= 1) this.fault = n > 1 ? "runaway" : "resonance";
    else if (multiplier >= MAX_ENERGY_MULTIPLIER) this.fault = "brink";
    this.warmUpCycles = this.fault
      ? 1
      : Math.max(Math.ceil(Math.log(WARM_UP_TOLERANCE) / Math.log(Math.abs(multiplier))), 1);

    this.frames = splitCycle(protocol, FRAME_COUNT);
    const parts = splitCycle(protocol, isTooStiff ? 1 : this.steps / PART_STEPS);
    // Each has its own stream, so that a seed gives the same cycles at any frame rate.
    [this.background, this.displayed] = [0, 1].map(
      (stream) => new Ensemble(n, new RandomGenerator(seed, stream), parts),
    );
    this.pilotPowers = []; // the powers of the last cycles before those that count
    // Of each cycle that counts: the work delivered and the heat from the hot bath, over the period.
    // Cycle i was run by particle i % PARTICLES of one of the ensembles.
    this.powers = [];
    this.heats = [];
  }

  get isWarmedUp() {
    return this.warmUpCycles === 0;
  }

  /** An energy over the theory's period, in the setting's units. */
  divideByPeriod(energy) {
    return (energy * this.protocol.unit) / this.protocol.period;
  }

  computePower({ work }) {
    return this.divideByPeriod(-work);
  }

  /** Advance an ensemble to this fraction of its cycle, unless `hasTimeLeft()` turns false first. */
  advanceEnsemble(ensemble, fraction, hasTimeLeft, onPart = () => {}) {
    const { n, thetaRatio } = this.protocol;
    while (ensemble.completedParts < fraction * ensemble.parts.length && !this.fault && hasTimeLeft()) {
      ensemble.advance();
      onPart();
    }
    if (
      ensemble.isFinished &&
      !ensemble.particles.every((particle) => computeEnergy(particle, n, 1) < MAX_ENERGY * thetaRatio)
    )
      this.fault = "runaway";
    return ensemble.isFinished && !this.fault;
  }

  recordCycle({ particles }) {
    for (const particle of particles) {
      this.powers.push(this.computePower(particle));
      this.heats.push(this.divideByPeriod(particle.heat));
    }
  }

  // Each of the next three stops early once `hasTimeLeft()` is false, and can be called again.

  runWarmUp(hasTimeLeft) {
    const { background, displayed } = this;
    while (
      !this.isWarmedUp &&
      this.advanceEnsemble(background, 1, hasTimeLeft) &&
      this.advanceEnsemble(displayed, 1, hasTimeLeft)
    ) {
      this.pilotPowers = [...background.particles, ...displayed.particles].map((particle) =>
        this.computePower(particle),
      );
      this.warmUpCycles--;
      background.begin();
      displayed.begin(this.isWarmedUp ? this.frames : displayed.parts);
    }
  }

  /** Run the background ensemble, until one more of its cycles would take the count past `cycles`. */
  runBackground(cycles, hasTimeLeft) {
    const goal = Math.min(cycles, MAX_CYCLES);
    while (
      this.powers.length + PARTICLE_COUNT <= goal &&
      this.advanceEnsemble(this.background, 1, hasTimeLeft)
    ) {
      this.recordCycle(this.background);
      this.background.begin();
    }
  }

  /** Advance the displayed ensemble to this fraction of its cycle, which counts if that ends it. */
  runDisplayed(fraction, hasTimeLeft, onFrame) {
    if (!this.displayed.isFinished && this.advanceEnsemble(this.displayed, fraction, hasTimeLeft, onFrame))
      this.recordCycle(this.displayed);
  }
}

/**
 * Estimate the mean of one value per cycle, as {value, error}. A particle's successive cycles are
 * correlated, so the standard error comes from the scatter between the particles' own means.
 */
function estimateMean(count, getValue) {
  const sums = new Float64Array(PARTICLE_COUNT);
  for (let cycle = 0; cycle < count; cycle++) sums[cycle % PARTICLE_COUNT] += getValue(cycle);
  const means = sums.map((sum) => (sum * PARTICLE_COUNT) / count);
  const value = means.reduce((total, mean) => total + mean) / PARTICLE_COUNT;
  const scatter = Math.hypot(...means.map((mean) => mean - value));
  return { value, error: scatter / Math.sqrt(PARTICLE_COUNT * (PARTICLE_COUNT - 1)) };
}

/** Return a run's estimates, each as {value, error}, and whether those errors are `reliable`. */
function summarizeRun({ powers, heats, protocol }) {
  const average = (getValue) => estimateMean(powers.length, getValue);
  const mean = average((i) => powers[i]);
  const variance = average((i) => (powers[i] - mean.value) ** 2);
  const spread = Math.sqrt(variance.value);

  // η = ⟨P⟩/⟨Q⟩, whose error is to first order that of ⟨P − ηQ⟩/⟨Q⟩. That needs ⟨Q⟩ well above zero.
  const heat = average((i) => heats[i]);
  const eta = mean.value / heat.value;
  const etaError = average((i) => powers[i] - eta * heats[i]).error / heat.value;

  // Nor do the errors hold where one cycle makes up much of the variance.
  const largest = powers.reduce((maximum, power) => Math.max(maximum, (power - mean.value) ** 2), 0);
  const dominated = powers.length >= MIN_VERDICT_CYCLES && largest > 0.2 * variance.value * powers.length;
  return {
    efficiency: heat.value > 5 * heat.error ? { value: eta, error: etaError } : undefined,
    mean,
    spread: { value: spread, error: variance.error / (2 * spread) },
    consuming: average((i) => powers[i] < 0),
    reliable: !dominated && !hasHeavyTail(protocol),
  };
}
