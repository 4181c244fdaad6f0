// A Galton board for the work. Time runs down its upper half, where the displayed particles move
// left and right with the work that they have delivered. Finished cycles fall into the histogram.

const BIN_COUNT = 60;
const FALL_SECONDS = 0.55; // seconds that a drop takes

/** Choose the range of the power: the theory's, widened until it holds most of the `pilotPowers` cycles. */
function chooseRange({ mean, spread }, pilotPowers) {
  let halfWidth = 3.3 * spread;
  const countOutliers = () => pilotPowers.filter((power) => Math.abs(power - mean) > halfWidth).length;
  while (countOutliers() > 0.12 * pilotPowers.length) halfWidth *= 1.5;
  // Zero is the edge of a bin, so that each bar either delivers or consumes.
  const width = (2 * halfWidth) / BIN_COUNT;
  const low = width * Math.round((mean - halfWidth) / width);
  return { low, high: low + BIN_COUNT * width, width };
}

function createBoardView(stage, run, theory) {
  const range = chooseRange(theory, run.pilotPowers);
  const [start, end] = [34, 124]; // of the displayed cycle, down the picture
  const { svg, X, left, right, top, bottom } = createChart(
    stage,
    "board",
    "The work of each watched particle as its cycle goes on, above a histogram of the power " +
      "of all finished cycles and the theory's curve, with the mean of each. The table gives their numbers.",
    [440, 330],
    { ...range, title: "Power: work delivered ÷ period" },
    { low: 0, high: 1, ticks: [], title: "Probability density" },
    end + 8,
  );
  addLabel(svg, (left + right) / 2, 22, "middle", "heading", "The work so far, in slow motion");
  const clampX = (x) => Math.min(Math.max(x, left), right);
  const timeToY = makeScale({ low: 0, high: run.frames.length }, start, end);
  const { n, strokes } = run.protocol;

  setAttributes(addLabel(svg, -(start + end) / 2, 12, "middle", "", "← Time"), { transform: "rotate(-90)" });
  const expected = [[X(0), start]];
  let cumulativeWork = 0;
  for (const stroke of strokes) {
    const first = expected.length - 1;
    for (const { to } of run.frames.filter((frame) => frame.stroke === stroke)) {
      const power = run.computePower({ work: cumulativeWork + computeMeanWork(n, stroke, to) });
      expected.push([clampX(X(power)), timeToY(expected.length)]);
    }
    cumulativeWork += computeMeanWork(n, stroke, 1);
    const [y, height] = [timeToY(first), timeToY(expected.length - 1) - timeToY(first)];
    addElement(svg, "rect", { class: `band ${stroke.kind}`, x: left, y, width: right - left, height });
    if (height > 18 && stroke.rate) addLabel(svg, right - 5, y + 15, "end", stroke.kind, stroke.kind);
  }
  // A nested SVG clips the paths that leave the range.
  const box = { x: left, y: start, width: right - left, height: end - start };
  const paths = addElement(svg, "svg", { ...box, viewBox: Object.values(box).join(" "), class: "paths" });
  const lines = ["wander", "single"].map((kind) => addElement(paths, "path", { class: kind }));
  addElement(svg, "path", { class: "exact", d: buildPath(expected) });
  const [consumed, delivered] = ["consumed", "delivered"].map((kind) =>
    addElement(svg, "path", { class: `bars ${kind}` }),
  );
  addElement(svg, "path", { class: "axis", d: `M${clampX(X(0))},${start}V${end}` });
  const curve = addElement(svg, "path", { class: "theory" });
  const buildVerticalLine = (power) => `M${clampX(X(power)).toFixed(1)},${top}V${bottom}`;
  const measuredMean = addElement(svg, "path", { class: "measured-mean" });
  addElement(svg, "path", { class: "exact theory-mean", d: buildVerticalLine(theory.mean) });
  const [dropPath, ensemble] = ["rain", "ensemble"].map((kind) =>
    addElement(svg, "path", { class: `drops ${kind}` }),
  );
  const highlightedDot = addElement(svg, "circle", { class: "dot single", r: 5 });
  const heading = addLabel(svg, left + 6, top + 17, "start", "heading count");
  addLabel(svg, left + 6, top + 37, "start", "tick", "← consumes work");
  const legend = { theory: "Theory", exact: "Theory's mean", "measured-mean": "Measured mean" };
  Object.entries(legend).forEach(([kind, name], row) => {
    const y = top + 17 + 19 * row;
    addElement(svg, "path", { class: kind, d: `M${right - 21},${y - 4}h21` });
    addLabel(svg, right - 27, y, "end", "tick", name);
  });
  const overflowLabels = [
    addLabel(svg, left + 6, top + 76, "start", "tick"),
    addLabel(svg, right, top + 76, "end", "tick"),
  ];

  const visibleCurve = theory.curve.filter(([power]) => range.low <= power && power <= range.high);
  const peak = Math.max(...visibleCurve.map(([, density]) => density));
  const counts = new Float64Array(BIN_COUNT + 2); // with an underflow and an overflow bin
  const findBin = (power) =>
    Math.min(Math.max(Math.floor((power - range.low) / range.width) + 1, 0), BIN_COUNT + 1);
  let binnedCount = 0; // the cycles in the bars
  let drops = []; // the cycles that are drawn falling
  let trails = []; // the displayed particles' paths
  let areTrailsDirty = false; // whether the paths need redrawing
  let maxDensity = 1.2 * peak; // the density at the top of the histogram
  const buildDotPath = (points) => points.map(([x, y]) => `M${x.toFixed(1)},${y.toFixed(1)}h0`).join("");
  const getFrameIndex = () => (run.isWarmedUp ? run.displayed.completedParts : 0);
  const getPositions = () =>
    run.displayed.particles.map((particle) => [
      X(getFrameIndex() ? run.computePower(particle) : 0),
      timeToY(getFrameIndex()),
    ]);

  return {
    /** Lengthen the displayed particles' paths, or start them again. */
    extendTrails() {
      if (getFrameIndex() % 18 && !run.displayed.isFinished) return;
      trails = getPositions().map((position, k) =>
        getFrameIndex() ? trails[k] + buildPath([position]).replace("M", " ") : buildPath([position]),
      );
      areTrailsDirty = true;
    },

    /** Draw the density of the `powers`, and their `mean`. With `seconds` since last time, new cycles fall. */
    draw(powers, mean, seconds) {
      for (const drop of drops) drop.age += seconds ?? FALL_SECONDS;
      drops = drops.filter(({ age }) => age < FALL_SECONDS);
      // A frame may finish hundreds of cycles. One drop represents them, unless no other is falling.
      const newDropCount = seconds === undefined ? 0 : drops.length > 0 ? 1 : PARTICLE_COUNT;
      for (; binnedCount < powers.length; binnedCount++) {
        const bin = findBin(powers[binnedCount]);
        counts[bin]++;
        if (binnedCount >= powers.length - newDropCount && bin > 0 && bin <= BIN_COUNT)
          drops.push({ x: X(powers[binnedCount]), bin, age: 0 });
      }
      const getDensity = (bin) => counts[bin] / (Math.max(binnedCount, 1) * range.width);
      // The first few cycles make tall, noisy bars. Those are clipped, and do not set the scale.
      if (binnedCount >= MIN_VERDICT_CYCLES)
        for (let bin = 1; bin <= BIN_COUNT; bin++) maxDensity = Math.max(maxDensity, 1.06 * getDensity(bin));
      const densityToY = makeScale({ low: 0, high: maxDensity }, bottom, top);
      const Y = (value) => densityToY(Math.min(value, maxDensity));
      const [bars, width] = [["", ""], (right - left) / BIN_COUNT];
      for (let bin = 1; bin <= BIN_COUNT; bin++) {
        const x = left + (bin - 1) * width;
        bars[Number(x + width / 2 > X(0))] +=
          `M${x + 0.4},${bottom}V${Y(getDensity(bin))}h${width - 0.8}V${bottom}z`;
      }
      setAttributes(consumed, { d: bars[0] });
      setAttributes(delivered, { d: bars[1] });
      setAttributes(curve, { d: buildPath(visibleCurve.map(([power, height]) => [X(power), Y(height)])) });
      setAttributes(measuredMean, { d: mean === undefined ? "" : buildVerticalLine(mean) });
      setAttributes(dropPath, {
        d: buildDotPath(
          drops.map(({ x, bin, age }) => [x, end + (Y(getDensity(bin)) - end) * (age / FALL_SECONDS) ** 2]),
        ),
      });

      if (areTrailsDirty)
        [trails.slice(1).join(""), trails[0]].forEach((d, k) => setAttributes(lines[k], { d }));
      areTrailsDirty = false;
      const [[x, y], ...others] = getPositions();
      setAttributes(ensemble, { d: buildDotPath(others.filter(([dotX]) => dotX === clampX(dotX))) });
      setAttributes(highlightedDot, {
        cx: clampX(x),
        cy: y,
        visibility: x === clampX(x) ? "visible" : "hidden",
      });
      [counts[0], counts[BIN_COUNT + 1]].forEach((count, side) => {
        const fraction = count / Math.max(binnedCount, 1000);
        updateText(
          overflowLabels[side],
          fraction < 0.02 ? "" : `${Math.round(100 * fraction)}% off the scale`,
        );
      });
      this.showCount(binnedCount);
    },

    showCount(cycles) {
      updateText(heading, `${cycles.toLocaleString("en")} ${cycles === 1 ? "cycle" : "cycles"}`);
    },
  };
}
