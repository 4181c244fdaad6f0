// SVG elements, and charts with axes.

function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function addElement(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.textContent = text;
  return parent.appendChild(setAttributes(element, attributes));
}

/** Update an element's text in place. A new node would make the browser restyle much of the page. */
function updateText(element, text) {
  const node = element.firstChild ?? element.appendChild(new Text());
  if (node.data !== text) node.data = text;
}

const addLabel = (svg, x, y, anchor, kind, text) =>
  addElement(svg, "text", { x, y, "text-anchor": anchor, class: kind }, text);
const buildPath = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ")}`;
const formatSigned = (number) => String(number).replaceAll("-", "−");
const formatSignificant = (number) => formatSigned(Number(number.toPrecision(4)));
const makeScale =
  ({ low, high }, from, to) =>
  (v) =>
    from + ((to - from) * (v - low)) / (high - low);

/** Return a function that formats numbers to the decimal place of the third digit of `size`. */
function makeFormatter(size) {
  const decimals = 2 - Math.floor(Math.log10(Math.abs(size) || 1));
  const formatFixed = (value) => value.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]+$)/, "");
  return (value) => formatSigned(Math.abs(decimals) > 5 ? value.toExponential(2) : formatFixed(value));
}

/** Return round tick values from `low` to `high`: at least two, and at most six. */
function chooseTicks({ low, high }) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 5.5));
  const step = unit * [1, 2, 5, 10].find((factor) => (high - low) / (factor * unit) <= 5.5);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, k) => Number(((first + k) * step).toPrecision(6)));
}

/** Create an SVG with titled axes. Returns it with the maps from their values to its coordinates. */
function createChart(parent, name, label, [width, height], xAxis, yAxis, top = 6) {
  const viewBox = `0 0 ${width} ${height}`;
  const svg = addElement(parent, "svg", { class: name, viewBox, role: "img", "aria-label": label });
  const yTicks = yAxis.ticks ?? chooseTicks(yAxis);
  const [left, right, bottom] = [yTicks.length ? 60 : 22, width - 8, height - 41];
  const [X, Y] = [makeScale(xAxis, left, right), makeScale(yAxis, bottom, top)];
  let d = `M${left},${top}V${bottom}H${right}`;
  for (const tick of xAxis.ticks ?? chooseTicks(xAxis)) {
    d += `M${X(tick)},${bottom}v4`;
    addLabel(svg, Math.min(X(tick), right - 8), bottom + 17, "middle", "tick", formatSigned(tick));
  }
  for (const tick of yTicks) {
    d += `M${left},${Y(tick)}h-4`;
    addLabel(svg, left - 6, Y(tick) + 4, "end", "tick", formatSigned(tick));
  }
  addElement(svg, "path", { class: "axis", d });
  addLabel(svg, (left + right) / 2, height - 5, "middle", "", xAxis.title);
  setAttributes(addLabel(svg, -(top + bottom) / 2, 12, "middle", "", yAxis.title), {
    transform: "rotate(-90)",
  });
  return { svg, X, Y, left, right, top, bottom };
}

/** Create the container of a figure's views, with `html` as its initial content. */
function createStage(kind, html) {
  const stage = root.appendChild(setAttributes(document.createElement("div"), { class: `stage ${kind}` }));
  stage.innerHTML = html;
  // The theme turns the page on an arrow key.
  stage.addEventListener("keydown", (event) => event.key.startsWith("Arrow") && event.stopPropagation());
  return stage;
}
