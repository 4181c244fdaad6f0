// The cycle of greatest power as a trap runs it: `max_power_cycle` and `build_segments`, for a browser.

/**
 * Build the four strokes of a setting. Inside them m = 1, and k and the theory's θ start at 1. That fixes
 * the units of energy and time, which are `unit` and 1/`timeScale` of the setting's.
 */
function buildProtocol({ hot, cold, hotRate, coldRate, n, period, ratio, quench, orbits }) {
  const thetaRatio = Math.sqrt(hot / cold); // θ_H/θ_C
  const [rootHot, rootCold] = [Math.sqrt(hotRate), Math.sqrt(coldRate)];
  const coldTime = (period * rootHot) / (rootHot + rootCold); // Eq. 16
  const unit = (cold * (rootCold + thetaRatio * rootHot)) / (rootHot + rootCold);
  const logR = coldRate * coldTime * (1 - cold / unit); // Eq. 9
  const computeDamping = (rate) => (rate * (n + 1)) / (2 * n);
  const frequency = ratio * computeDamping(Math.max(hotRate, coldRate));
  const timeScale = frequency / orbits[n];
  const ramp = (2 * Math.PI * quench) / frequency; // timed at the softer end: B, and then A
  const quenchDescription = quench ? "quickly" : "in a jump";

  const makeBath = (kind, name, temperature, rate) => ({
    kind,
    bath: name,
    temperature,
    T: temperature / unit,
    rate: rate / timeScale,
    damping: computeDamping(rate) / timeScale,
  });
  const none = makeBath("none", "No bath", null, 0);
  const rampUp = ramp * Math.exp((-logR * (n + 1)) / (2 * n));
  let [logLambda, theta] = [0, 1];
  const strokes = [
    ["A → B", "Tighten slowly", makeBath("cold", "Cold bath", cold, coldRate), coldTime, logR],
    ["B → C", `Tighten ${quenchDescription}`, none, rampUp, Math.log(thetaRatio)],
    ["C → D", "Loosen slowly", makeBath("hot", "Hot bath", hot, hotRate), period - coldTime, -logR],
    ["D → A", `Loosen ${quenchDescription}`, none, ramp, -Math.log(thetaRatio)],
  ].map(([corners, action, contact, time, logRatio]) => {
    const stroke = { corners, action, ...contact, duration: time * timeScale, logRatio, logLambda, theta };
    logLambda += logRatio;
    if (contact === none) theta *= Math.exp(logRatio);
    return stroke;
  });
  const elapsed = period + rampUp + ramp;
  return { n, strokes, unit, period, elapsed, thetaRatio, quench, orbit: orbits[n] };
}

/** The change of ln λ after this fraction of a stroke's time. A quench starts and ends at rest. */
const computeLogChange = ({ logRatio, rate }, fraction) =>
  logRatio * (rate ? fraction : fraction * fraction * (3 - 2 * fraction));

const computeStiffness = (n, stroke, fraction) =>
  Math.exp((n + 1) * (stroke.logLambda + computeLogChange(stroke, fraction)));
