// The measured numbers beside the theory's, and a verdict in words.

const SIGNIFICANCE_ERRORS = 4; // standard errors. One of four estimates exceeds it in about 1 test in 1,000
const BOUND_ERRORS = 3; // standard errors, added to a difference to bound it
const MIN_FAILURE_DIFFERENCE = 0.05; // a relative difference below which the theory is not said to fail
const MAX_AGREEMENT_BOUND = 0.1; // and the bound within which it is said to hold

const EFFICIENCIES = {
  efficiency: "Measured",
  predicted: "Curzon–Ahlborn, η<sub>CA</sub>",
  carnot: "Carnot",
};
const POWERS = { mean: "Mean power", spread: "Spread", consuming: "Consumes work" };
const NAMES = {
  mean: "the mean power",
  efficiency: "the efficiency",
  spread: "the spread of the power",
  consuming: "the share of cycles that consume work",
};

const renderRows = (names, cells) =>
  Object.entries(names)
    .map(([key, name]) => `<tr class="${key}"><th scope="row">${name}</th>${cells}</tr>`)
    .join("");
const REPORT_HTML = {
  efficiencies: `<div class="efficiencies"><span aria-hidden="true">Efficiency</span>
    <table aria-label="Efficiency"><tbody>${renderRows(EFFICIENCIES, '<td class="gauge"><div></div></td><td></td>')}
    </tbody></table></div>`,
  verdict: `<p class="verdict"><strong role="status"></strong> <span></span></p>`,
  powers: `<div class="powers"><table aria-label="Power"><thead><tr><td></td><th scope="col">Measured</th>
    <th scope="col">Theory</th></tr></thead><tbody>${renderRows(POWERS, "<td></td><td></td>")}</tbody></table>
    <p class="elapsed"></p></div>`,
};

const REMEDY = "Lengthen the quenches or the period.";
const FAULTS = {
  resonance: [
    "Parametric resonance.",
    `The quenches pump the oscillation faster than the baths damp it. ${REMEDY}`,
  ],
  brink: [
    "The engine hardly settles.",
    `It takes hundreds of cycles, as on the brink of resonance. ${REMEDY}`,
  ],
  runaway: [
    "The energy runs away.",
    `The quenches heat the particle faster than the baths cool it. ${REMEDY}`,
  ],
  stiff: [
    "The trap gets too stiff.",
    "One cycle needs millions of steps. Shorten the period or lower the frequency.",
  ],
};

/** Compute the verdict on a run: its kind, a headline, and how near to the theory the run is known to be. */
function computeVerdict(summary, theory, { ratio, quench }) {
  if (!summary.reliable)
    return ["fails", "No error can be given.", `A few violent cycles outweigh all the others. ${REMEDY}`];
  const compared = Object.keys(NAMES)
    .filter((key) => summary[key])
    .map((key) => {
      const difference = summary[key].value / theory[key] - 1;
      const error = summary[key].error / theory[key];
      // Where no cycle has yet consumed work, that fraction has no scatter and says nothing.
      const isSignificant = error > 0 && Math.abs(difference) > SIGNIFICANCE_ERRORS * error;
      return { key, difference, error, isSignificant, bound: Math.abs(difference) + BOUND_ERRORS * error };
    });
  const findComparison = (name) => compared.find(({ key }) => key === name);
  const describeBound = ({ bound }) => `within ${Math.ceil(100 * bound).toLocaleString("en")}%`;
  const describeDifference = ({ key, difference, error }) => {
    const format = (fraction) => `${(100 * fraction).toFixed(error < 0.01 ? 1 : 0)}%`;
    return `${NAMES[key]} is ${format(Math.abs(difference))}\u00a0±\u00a0${format(error)} ${difference < 0 ? "below" : "above"}`;
  };

  const failed = compared.find(
    ({ isSignificant, difference }) => isSignificant && Math.abs(difference) > MIN_FAILURE_DIFFERENCE,
  );
  if (failed) {
    const causes = [quench < 1 && "the short quenches", ratio < 10 && "the strong damping"].filter(Boolean);
    const explanation = causes.length ? ` Suspect ${causes.join(" and ")}.` : "";
    return ["fails", "The theory fails:", `${describeDifference(failed)} its prediction.${explanation}`];
  }
  const [mean, efficiency] = [findComparison("mean"), findComparison("efficiency")];
  if (!efficiency || Math.max(mean.bound, efficiency.bound) > MAX_AGREEMENT_BOUND) {
    const leastPrecise = efficiency?.bound > mean.bound ? efficiency : mean;
    return [
      "",
      "No verdict yet:",
      `${NAMES[leastPrecise.key]} is only known to be ${describeBound(leastPrecise)} of the theory's.`,
    ];
  }
  const bounds = `the efficiency is ${describeBound(efficiency)} of its prediction, and the mean power ${describeBound(mean)}.`;
  const significant = compared.find(({ isSignificant }) => isSignificant);
  return significant
    ? ["holds", "The theory nearly holds:", `${bounds} But ${describeDifference(significant)}.`]
    : ["holds", "The theory holds:", bounds];
}

/** Fill in the report in the `stage`. Before a run has a `summary`, only the theory is shown. */
function renderReport(stage, setting, run, theory, summary) {
  const renderValue = (value, format) => `<data value="${value}">${format(value)}</data>`;
  const renderMeasurement = ({ value, error }, format) =>
    `${renderValue(value, format)} ± ${summary.reliable ? renderValue(error, format) : "?"}`;

  const formatDecimals = (value) => formatSigned(value.toFixed(3));
  const showEfficiency = (key, value, html = renderValue(value, formatDecimals)) => {
    const [gauge, number] = stage.querySelectorAll(`.${key} td`);
    gauge.firstChild.style.width = `${100 * Math.min(Math.max(value, 0), 1)}%`;
    number.innerHTML = html;
  };
  showEfficiency("predicted", theory.efficiency);
  showEfficiency("carnot", theory.carnot);
  if (summary && summary.mean.value < -BOUND_ERRORS * summary.mean.error)
    showEfficiency("efficiency", 0, "no net work");
  else if (!summary?.efficiency) showEfficiency("efficiency", 0, "–");
  else
    showEfficiency(
      "efficiency",
      summary.efficiency.value,
      renderMeasurement(summary.efficiency, formatDecimals),
    );

  const formatPower = makeFormatter(
    Math.max(theory.mean, (summary ? summary.spread.value : theory.spread) / 10),
  );
  for (const key of Object.keys(POWERS)) {
    const [measuredCell, theoryCell] = stage.querySelectorAll(`.${key} td`);
    const format = key === "consuming" ? (fraction) => `${(100 * fraction).toFixed(1)}%` : formatPower;
    measuredCell.innerHTML = summary ? renderMeasurement(summary[key], format) : "–";
    theoryCell.innerHTML = renderValue(theory[key], format);
  }

  const slownessNote = run.steps > 4e4 ? "They come slowly, since a stiff trap needs short time steps." : "";
  let verdict = ["", "Too few cycles yet to judge.", slownessNote];
  if (run.fault) verdict = ["fails", ...FAULTS[run.fault]];
  else if (run.powers.length >= MIN_VERDICT_CYCLES) verdict = computeVerdict(summary, theory, setting);
  const [kind, headline, reason] = verdict;
  const [strong, span] = setAttributes(stage.querySelector(".verdict"), {
    class: `verdict ${kind}`,
  }).children;
  updateText(strong, headline); // a screen reader announces this alone, since the numbers keep changing
  updateText(span, reason);

  const { period, elapsed } = run.protocol;
  const hasQuenchTime = summary && elapsed > period;
  const note = hasQuenchTime
    ? `Counting the time of the quenches, the mean power is ${formatPower((summary.mean.value * period) / elapsed)}.`
    : "";
  updateText(stage.querySelector(".elapsed"), note);
}
