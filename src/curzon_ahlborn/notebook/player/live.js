// The controls of a `LiveEngine`, and the scheduling of its run.

const DISPLAY_SECONDS = 9; // for the displayed cycle
const PAUSE_SECONDS = 0.8; // between two displayed cycles, while their work falls into the histogram
const BATCH_CYCLES = 10_000; // cycles that make a smooth histogram
const [FIRST_BATCH_SECONDS, LATER_BATCH_SECONDS] = [7, 2.5]; // the later is short, since a slider has just moved
const CYCLES_PER_SECOND = 5000; // after the first batch, which leaves most of a processor free

const SLIDERS = {
  hot: ["Hot bath", (T) => `T = ${formatSignificant(T)}`],
  period: ["Period", formatSignificant],
  n: ["Trap", (n) => `n = ${n}`],
  ratio: ["Frequency ÷ damping", (ratio) => `ω/γ = ${formatSignificant(ratio)}`],
  quench: ["Quench", (N) => (N ? `${formatSignificant(N)} oscillation${N === 1 ? "" : "s"}` : "a jump")],
};

const hiddenControls = Object.keys(SLIDERS).filter((key) => !data.controls.includes(key));
const renderSlider = (
  key,
) => `<label ${hiddenControls.includes(key) ? "hidden" : ""}><span>${SLIDERS[key][0]}</span>
  <input type="range" name="${key}" autocomplete="off" aria-label="${SLIDERS[key][0]}"
  max="${data.stops[key].length - 1}"><span aria-hidden="true"></span></label>`;
const stage = createStage(
  "live",
  `${REPORT_HTML.efficiencies}${REPORT_HTML.verdict}<div class="settings">${[...data.controls, ...hiddenControls].map(renderSlider).join("")}
  <div class="controls"><button type="button"></button><button type="button">Reset</button>
  <button type="button" ${hiddenControls.length ? "" : "hidden"}>More controls</button></div></div>${REPORT_HTML.powers}`,
);
const [button, resetButton, moreButton] = stage.querySelectorAll("button");
const sliders = [...stage.querySelectorAll("input")];
const seed = new URLSearchParams(location.search).get("seed");

let setting, run, theory, summary, board, drawTrap;
let batchSeconds; // the seconds in which this run gathers its first batch
let seconds, displayStartSeconds, lastReportSeconds; // all counted from the end of the warm-up
let isBatchHidden; // whether the first batch is being run without motion, under prefers-reduced-motion

function createViews() {
  for (const svg of stage.querySelectorAll(":scope > svg")) svg.remove();
  const { n, unit, thetaRatio } = run.protocol;
  const maxEnergy = 4.5 * thetaRatio;
  const maxPosition = (2 * n * maxEnergy) ** (1 / (2 * n));
  const draw = createTrapView(stage, [300, 330], n, maxEnergy * unit, PARTICLE_COUNT);
  drawTrap = () => {
    const { particles, isFinished, completedParts } = run.displayed;
    const { stroke, from } = run.frames[isFinished || !run.isWarmedUp ? 0 : completedParts];
    const k = computeStiffness(n, stroke, from);
    const points = particles.map((particle) => [
      particle.x / maxPosition,
      computeEnergy(particle, n, k) / maxEnergy,
    ]);
    draw(k ** (-1 / (2 * n)), run.fault ? points.map(() => [0, 2]) : points, stroke);
  };
  board = createBoardView(stage, run, theory);
  board.extendTrails();
}

function updateReport() {
  summary = run.powers.length && !run.fault ? summarizeRun(run) : undefined;
  renderReport(stage, setting, run, theory, summary);
  lastReportSeconds = seconds;
}

/** Draw the run. If `elapsedSeconds` since the last frame is given, new cycles are animated. */
function drawViews(elapsedSeconds) {
  drawTrap();
  board.draw(run.fault ? [] : run.powers, summary?.mean.value, elapsedSeconds);
}

function setPlaying(isPlaying) {
  clock.playing = isPlaying && !run.fault;
  button.textContent = clock.playing ? "Pause" : "Play";
  button.disabled = Boolean(run.fault);
}

/** Start a new run at the sliders' setting. */
function startRun(duration) {
  setting = { ...data.setting };
  for (const slider of sliders) {
    const value = (setting[slider.name] = data.stops[slider.name][slider.value]);
    const text = (slider.nextElementSibling.textContent = SLIDERS[slider.name][1](value));
    setAttributes(slider, { "aria-valuetext": text });
  }
  run = new Run(setting, seed === null ? Math.random() * 2 ** 32 : Number(seed));
  theory = computeTheory(run.protocol);
  batchSeconds = duration;
  seconds = displayStartSeconds = 0;
  isBatchHidden = reducedMotionQuery.matches;
  createViews();
  updateReport();
  drawViews();
  setPlaying(true);
}

function startDefaultRun(duration) {
  for (const slider of sliders) slider.value = data.stops[slider.name].indexOf(data.setting[slider.name]);
  startRun(duration);
}

/** Run until `displayedFraction` of the displayed cycle and this many cycles are done, or the time is up. */
function advanceRun(displayedFraction, cycles, milliseconds) {
  const deadline = performance.now() + milliseconds;
  const hasTimeLeft = () => performance.now() < deadline;
  if (!run.isWarmedUp) {
    run.runWarmUp(hasTimeLeft);
    if (run.isWarmedUp) {
      createViews(); // now that the range of the powers is known
      drawViews(); // with reduced motion, the next frame is drawn only after the whole batch
    }
  }
  if (run.isWarmedUp) {
    run.runDisplayed(displayedFraction, hasTimeLeft, board.extendTrails);
    run.runBackground(cycles, hasTimeLeft);
  }
  if (run.fault) createViews();
}

/** The number of cycles due by now: it grows as t^2.5 during the first batch, and then linearly. */
const countDueCycles = () =>
  seconds < batchSeconds
    ? BATCH_CYCLES * (seconds / batchSeconds) ** 2.5
    : BATCH_CYCLES + CYCLES_PER_SECOND * (seconds - batchSeconds);

const clock = createClock((elapsedSeconds) => {
  // Half of each frame is left to the page, and more if its frames are slow.
  const milliseconds = Math.min(Math.max(500 * elapsedSeconds, 9), 30);
  if (isBatchHidden) {
    advanceRun(1, BATCH_CYCLES, milliseconds);
    if (run.powers.length < BATCH_CYCLES && !run.fault) return board.showCount(run.powers.length);
    isBatchHidden = false;
    seconds = batchSeconds;
    updateReport();
    drawViews();
    return setPlaying(false);
  }
  if (run.isWarmedUp) seconds += elapsedSeconds;
  if (
    run.displayed.isFinished &&
    run.isWarmedUp &&
    seconds > displayStartSeconds + DISPLAY_SECONDS + PAUSE_SECONDS
  ) {
    displayStartSeconds = seconds;
    run.displayed.begin();
    board.extendTrails();
  }
  advanceRun(Math.min((seconds - displayStartSeconds) / DISPLAY_SECONDS, 1), countDueCycles(), milliseconds);
  if (run.fault || seconds - lastReportSeconds > 0.5) updateReport();
  drawViews(elapsedSeconds);
  if (run.fault) setPlaying(false);
});

button.addEventListener("click", () => {
  updateReport();
  drawViews();
  setPlaying(!clock.playing);
});
resetButton.addEventListener("click", () => startDefaultRun(LATER_BATCH_SECONDS));
moreButton.addEventListener("click", () => {
  const labels = stage.querySelectorAll("label[hidden]");
  for (const label of labels) label.hidden = false;
  labels[0].control.focus({ preventScroll: true });
  moreButton.hidden = true;
});
stage.addEventListener("input", () => startRun(LATER_BATCH_SECONDS));
// A figure that the reader has not reached would be printed empty.
addEventListener("beforeprint", () => {
  if (run.powers.length) return;
  advanceRun(1, BATCH_CYCLES, 1000);
  updateReport();
  drawViews();
});

startDefaultRun(FIRST_BATCH_SECONDS);
