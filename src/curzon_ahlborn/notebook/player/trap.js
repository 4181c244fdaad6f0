// The trap in its bath, with each particle at its position and at the height of its energy.

/**
 * Draws the static parts, and returns a function that draws one frame. That takes the trap's width
 * and the particles' [position, energy], as fractions of the picture's, and the stroke. The first
 * particle is the marked one.
 */
function createTrapView(stage, size, n, maxEnergy, count) {
  const { svg, X, Y, left, right, top, bottom } = createChart(
    stage,
    "trap",
    "Particles in the trap, each at the height of its energy, and the bath around it",
    size,
    { low: -1.04, high: 1.04, ticks: [0], title: "Position" },
    { low: -0.12 * maxEnergy, high: maxEnergy, title: "Energy of each particle" },
    34,
  );
  const bath = addElement(svg, "rect", { x: left, y: top, width: right - left, height: bottom - top });
  const well = addElement(svg, "path", { class: "well" });
  const heading = addLabel(svg, (left + right) / 2, 22, "middle", "heading");
  const bathName = addLabel(svg, (left + right) / 2, bottom - 9, "middle", "heading");
  const dots = Array.from({ length: count }, () => addElement(svg, "circle", { class: "particle", r: 2.7 }));
  setAttributes(dots.reverse()[0], { class: "dot single", r: 6 }); // drawn last, and so on top
  const positions = Array.from({ length: 81 }, (_, k) => k / 40 - 1);

  return (width, points, stroke) => {
    setAttributes(well, { d: buildPath(positions.map((u) => [X(u * width), Y(maxEnergy * u ** (2 * n))])) });
    points.forEach(([x, height], k) => {
      const visibility = height > 1 ? "hidden" : "visible";
      setAttributes(dots[k], { cx: X(x).toFixed(1), cy: Y(maxEnergy * height).toFixed(1), visibility });
    });
    setAttributes(bath, { class: `bath ${stroke.kind}` });
    updateText(heading, `${stroke.corners}: ${stroke.action.toLowerCase()}`);
    const { bath: name, temperature } = stroke;
    updateText(bathName, temperature === null ? name : `${name}, T = ${formatSignificant(temperature)}`);
  };
}
