// The serious and critical violations that axe-core finds in a part of the page, in both themes.
async (selector) => {
  // axe takes seconds over a whole chapter, most of which is the same markup over again. So drop
  // the insides of formulas and drawings, and each block or token that shows nothing new.
  const article = document.querySelector("article");
  for (const inside of article.querySelectorAll("mjx-math, mjx-assistive-mml, svg > g"))
    inside.replaceChildren();
  const [seen, dropped] = [new Set(), []];
  const markDuplicates = (element, path) => {
    const shape = `${path} ${element.tagName}.${element.getAttribute("class")}`;
    const variant = [shape, element.getAttributeNames(), element.style?.color, !element.textContent];
    let isNew = !seen.has(variant.join()) || element.matches("input, select, label");
    seen.add(variant.join());
    for (const child of [...element.children]) isNew = markDuplicates(child, shape) || isNew;
    const needed = element.matches("th, td, dt, dd, summary, :is(a, button, th, summary, figure) *");
    if (!isNew && !needed) dropped.push(element);
    return isNew;
  };
  markDuplicates(article, "");
  dropped.forEach((element) => element.remove());

  const noTransitionStyle = document.createElement("style");
  noTransitionStyle.textContent = "* { transition: none !important }";
  document.head.append(noTransitionStyle);
  const violations = [];
  for (const [theme, runOnly] of [["light"], ["dark", ["color-contrast", "link-in-text-block"]]]) {
    document.documentElement.dataset.theme = theme;
    const options = { runOnly, resultTypes: ["violations"], preload: false };
    for (const { id, impact, nodes } of (await axe.run(selector, options)).violations)
      if (["serious", "critical"].includes(impact))
        violations.push(...nodes.map((node) => `${theme}, ${id}: ${node.html} ${node.failureSummary}`));
  }
  return violations;
}
