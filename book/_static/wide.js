// Content wider than the viewport scrolls horizontally in its own box, with shadows and keyboard focus.

const COLUMN_WIDTH_POINTS = 250; // a figure of one journal column is narrower, and fits a phone

function markScrolling(container) {
  const boxes = container.querySelectorAll(
    "div.math, p:has(span.math), pre, .pst-scrollable-table-container, .enlargeable",
  );
  const isScrollable = (box) =>
    box.scrollWidth > box.clientWidth + 1 && getComputedStyle(box).overflowX !== "visible";
  const updateShadows = (box) => {
    box.classList.toggle("more-left", box.scrollLeft > 1);
    box.classList.toggle("more-right", box.scrollLeft + box.clientWidth < box.scrollWidth - 1);
  };
  const wide = [...boxes].filter(isScrollable);
  for (const box of container.querySelectorAll(".scrolls")) {
    if (wide.includes(box)) continue;
    box.classList.remove("scrolls", "more-left", "more-right");
    box.removeAttribute("tabindex");
  }
  wide.forEach(updateShadows);
  for (const box of wide) {
    box.classList.add("scrolls");
    box.tabIndex = 0;
    box.onscroll = () => updateShadows(box);
  }
}

// On a phone, a button or a tap brings a wide figure to the size that it has on a desktop.
function addEnlargeButton(picture) {
  const box = Object.assign(document.createElement("div"), { className: "enlargeable" });
  const button = Object.assign(document.createElement("button"), { className: "enlarge" });
  const setEnlarged = (enlarged) => {
    box.classList.toggle("enlarged", enlarged);
    button.textContent = enlarged ? "Fit to the screen" : "Enlarge";
  };
  picture.replaceWith(box, button);
  box.append(picture);
  setEnlarged(false);
  picture.onclick = button.onclick = () => {
    if (!button.offsetWidth) return;
    setEnlarged(!box.classList.contains("enlarged"));
    markScrolling(box.parentElement);
  };
}

addEventListener("DOMContentLoaded", async () => {
  const main = document.querySelector("main");
  main.querySelectorAll("img.wide, .gallery > .wide img").forEach(addEnlargeButton);
  for (const drawing of main.querySelectorAll(".sliders > svg"))
    if (drawing.viewBox.baseVal.width > COLUMN_WIDTH_POINTS) addEnlargeButton(drawing);
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  // Turning the phone, opening a fold and loading a font all change the size of the text.
  new ResizeObserver(() => markScrolling(main)).observe(main);
});
