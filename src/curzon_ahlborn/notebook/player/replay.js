// Plays the recording of an `Animation`. No physics is computed here.

const CYCLE_SECONDS = 22; // for one cycle
const PAUSE_SECONDS = 2; // seconds at the end, to read the total
const SCRUBBER_STEPS = 1000; // of the scrubber

const frameCount = data.time.length;
const period = data.time[frameCount - 1];

// Reading the recording

function decodeSamples(text) {
  const bytes = Int8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return Float32Array.from(bytes, (byte) => (data.headroom * byte * Math.abs(byte)) / 127 ** 2);
}

/** The sample before time t, and how far t is towards the next. */
function locateTime(times, t) {
  const i = Math.max(times.findIndex((time) => time >= t) - 1, 0);
  return [i, (t - times[i]) / (times[i + 1] - times[i] || 1)];
}

const interpolateLinear = (values, [i, s]) => values[i] + s * (values[i + 1] - values[i]);

/** The cubic through the four samples around one frame. */
function interpolateCubic(values, [i, s]) {
  const first = Math.min(Math.max(i - 1, 0), values.length - 4);
  const [a, b, c, d] = values.subarray(first, first + 4);
  const u = i + s - first;
  return a + u * (b - a + ((u - 1) / 2) * (c - 2 * b + a + ((u - 2) / 3) * (d - 3 * (c - b) - a)));
}

const findStroke = (t) => data.strokes.find((stroke) => t < stroke.end) ?? data.strokes.at(-1);
const getStartTime = (k) => (k ? data.strokes[k - 1].end : 0);

// Each view draws its static parts, and returns a function that draws one frame.

function createEnsembleView() {
  const [position, energy] = [decodeSamples(data.position), decodeSamples(data.energy)];
  const particles = Array.from({ length: position.length / frameCount }, (_, k) =>
    [position, energy].map((values) => values.subarray(k * frameCount, (k + 1) * frameCount)),
  );
  const draw = createTrapView(stage, [400, 432], data.n, data.axes.energy.high, particles.length);
  return (t, [i, s], stroke) => {
    const sample = [i, data.smooth ? s : Math.round(s)];
    const positions = particles.map(([x, E]) => [interpolateCubic(x, sample), interpolateLinear(E, sample)]);
    draw(interpolateLinear(data.width, sample), positions, stroke);
  };
}

function createCycleView() {
  const { svg, X, Y, left, right } = createChart(
    stage,
    "cycle",
    "The cycle in the plane of the work parameter and the effective temperature",
    [340, 196],
    { ...data.axes.lambda, title: "Work parameter λ (tightness of the trap)" },
    { ...data.axes.theta, title: "Effective temperature θ" },
  );
  const corners = data.strokes.map((stroke) => [X(stroke.lambda[0]), Y(stroke.theta[0])]);
  const middle = [0, 1].map((j) => corners.reduce((sum, c) => sum + c[j], 0) / corners.length);
  data.strokes.forEach((stroke, k) => {
    const d = buildPath(stroke.lambda.map((value, j) => [X(value), Y(stroke.theta[j])]));
    addElement(svg, "path", { class: stroke.kind + (stroke.temperature === null ? "" : " bold"), d });
    const [x, y] = corners[k].map((c, j) => c + (c < middle[j] ? -1 : 1) * [12, 5][j]);
    addLabel(svg, x, y + 4, "middle", "", stroke.corners.split(" ")[0]);
    if (stroke.kind === "none") return;
    const level = Y(stroke.temperature);
    addElement(svg, "path", { class: `level ${stroke.kind}`, d: `M${left},${level}H${right}` });
    if (stroke.kind === "hot") addLabel(svg, left + 6, level - 4, "start", "hot", stroke.bath);
    else addLabel(svg, right, level + 13, "end", "cold", stroke.bath);
  });
  const dot = addElement(svg, "circle", { class: "dot", r: 6 });
  return (t, sample) =>
    setAttributes(dot, {
      cx: X(interpolateLinear(data.lambda, sample)),
      cy: Y(interpolateLinear(data.theta, sample)),
    });
}

function createWorkView() {
  const { mean, perCycle } = data;
  const { svg, X, Y, left, right, top, bottom } = createChart(
    stage,
    "work",
    "The work delivered so far: by one particle, on average, and the exact mean",
    [340, 236],
    { ...data.axes.time, title: "Time" },
    { ...data.axes.work, title: "Work delivered" },
    66,
  );
  data.strokes.forEach(({ end, kind }, k) => {
    const x = X(getStartTime(k));
    addElement(svg, "rect", { class: `band ${kind}`, x, y: top, width: X(end) - x, height: bottom - top });
  });
  addElement(svg, "path", { class: "axis", d: `M${left},${Y(0)}H${right}` });
  const toPoints = (times, values) => times.map((time, j) => [X(time), Y(values[j])]);
  addElement(svg, "path", { class: "exact", d: buildPath(toPoints(data.time, data.exact)) });

  const formatWork = makeFormatter(perCycle);
  addElement(svg, "path", { class: "level", d: `M${left},${Y(perCycle)}H${right}` });
  addLabel(svg, left + 6, Y(perCycle) - 5, "start", "", `Exact mean of a cycle, ${formatWork(perCycle)}`);
  const rows = [
    ["single", "One particle", data.time, data.single],
    ["bold", `Mean of ${mean.count.toLocaleString("en")}`, mean.time, mean.work],
    ["exact", "Exact mean so far", data.time, data.exact],
  ].map(([kind, name, times, values], k) => {
    const y = 26 + 16 * k;
    addElement(svg, "path", { class: kind, d: `M${left},${y - 4}h24` });
    addLabel(svg, left + 32, y, "start", "", name);
    const number = addLabel(svg, right - 42, y, "end", `value-${kind}`);
    const curve = kind === "exact" ? null : addElement(svg, "path", { class: `${kind} so-far` });
    return { times, values, number, curve, all: toPoints(times, values) };
  });
  const error = addLabel(svg, right - 38, 42, "start", "value-error");
  const dot = addElement(svg, "circle", { class: "dot", r: 5 });

  return (t) => {
    for (const { times, values, number, curve, all } of rows) {
      const sample = locateTime(times, t);
      const value = interpolateLinear(values, sample);
      updateText(number, formatWork(value));
      if (curve) setAttributes(curve, { d: buildPath([...all.slice(0, sample[0] + 1), [X(t), Y(value)]]) });
    }
    const sample = locateTime(mean.time, t);
    updateText(error, `± ${formatWork(interpolateLinear(mean.error, sample))}`);
    setAttributes(dot, { cx: X(t), cy: Y(interpolateLinear(mean.work, sample)) });
  };
}

// Playing

const stage = createStage(
  "replay",
  `<div class="controls"><button type="button"></button>
  <input type="range" max="${SCRUBBER_STEPS}" aria-label="Time in the cycle" autocomplete="off"></div>`,
);
const [button, scrubber] = stage.querySelectorAll("button, input");
const stops = data.strokes.map(
  ({ end, kind }, k) => `var(--${kind}) ${(100 * getStartTime(k)) / period}% ${(100 * end) / period}%`,
);
scrubber.style.setProperty("--track", `linear-gradient(to right, ${stops})`);
const views = [createEnsembleView(), createCycleView(), createWorkView()];

let seconds = 0; // into the cycle and the rest after it

function drawViews() {
  const fraction = Math.min(seconds / CYCLE_SECONDS, 1);
  const t = fraction * period;
  const stroke = findStroke(t);
  for (const view of views) view(t, locateTime(data.time, t), stroke);
  scrubber.value = fraction * SCRUBBER_STEPS;
  setAttributes(scrubber, {
    "aria-valuetext": `${Math.round(100 * fraction)}%. ${stroke.bath}. ${stroke.action}.`,
  });
}

const clock = createClock((elapsedSeconds) => {
  seconds = seconds + elapsedSeconds > CYCLE_SECONDS + PAUSE_SECONDS ? 0 : seconds + elapsedSeconds;
  drawViews();
});

function setPlaying(isPlaying) {
  clock.playing = isPlaying;
  button.textContent = isPlaying ? "Pause" : "Play";
}

button.addEventListener("click", () => {
  if (!clock.playing && seconds >= CYCLE_SECONDS) seconds = 0;
  setPlaying(!clock.playing);
});
scrubber.addEventListener("pointerdown", () => setPlaying(false));
scrubber.addEventListener("input", () => {
  seconds = (scrubber.value / SCRUBBER_STEPS) * CYCLE_SECONDS;
  setPlaying(false);
  drawViews();
});
reducedMotionQuery.addEventListener("change", () => reducedMotionQuery.matches && setPlaying(false));
drawViews();
setPlaying(!reducedMotionQuery.matches);
