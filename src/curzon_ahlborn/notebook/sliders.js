// The body of the widget's input handler. `this` is the element that holds the sliders.
const frames = (this.frames ??= JSON.parse(this.dataset.frames));
let index = 0;
for (const input of this.querySelectorAll("input")) {
  const valueText = JSON.parse(input.dataset.values)[input.value];
  input.nextElementSibling.textContent = valueText;
  input.setAttribute("aria-valuetext", valueText);
  index = index * (Number(input.max) + 1) + Number(input.value);
}
const [readout, curves] = frames[index];
this.querySelector(".readout").textContent = readout;
for (const [id, points] of Object.entries(curves)) {
  const group = this.querySelector(`[id=${id}]`);
  group.querySelector(":scope > path")?.setAttribute("d", `M${points}`);
  const pairs = points.split(" ");
  group.querySelectorAll("use").forEach((marker, i) => {
    const [x, y] = pairs[i].split(",");
    marker.setAttribute("x", x);
    marker.setAttribute("y", y);
  });
}
