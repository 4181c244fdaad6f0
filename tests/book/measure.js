// What a reader meets on a built page, measured first as it opens and then with every fold open.
async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const article = document.querySelector("article.bd-article");
  const queryAll = (selector) => [...article.querySelectorAll(selector)];
  const getBox = (element) => element.getBoundingClientRect();
  const getTop = (element) => (element ? Math.round(getBox(element).top + scrollY) : null);
  const getOverflow = (element) => element.scrollWidth - element.clientWidth;
  const code = queryAll(".cell_input, div[class^=highlight-]:not(.cell *)").filter(
    (block) => !block.closest("details:not([open])"),
  );
  const measures = {
    height: Math.round(getBox(article).height),
    code_share: code.reduce((sum, block) => sum + getBox(block).height, 0) / getBox(article).height,
    first_figure: getTop(article.querySelector("figure")),
    room: innerHeight - getBox(document.querySelector(".bd-header-article")).height,
    picture_heights: queryAll("figure.published img").map((picture) => getBox(picture).height),
    slider_heights: queryAll(".sliders").map((sliders) => getBox(sliders).height),
    slider_scales: queryAll(".sliders svg").map((drawing) => (drawing.getScreenCTM().a * 72) / 96),
    scrolling_code: queryAll("pre")
      .filter((pre) => !pre.closest("details:not([open])") && getOverflow(pre) > 1)
      .map((pre) => pre.textContent.split("\n").sort((a, b) => b.length - a.length)[0]),
    unlabelled_folds: queryAll("details.fold > summary").filter((s) => s.textContent.trim() == "Code")
      .length,
  };

  queryAll("details").forEach((fold) => (fold.open = true));
  const formulas = [...(window.MathJax?.startup?.document?.math ?? [])];
  const getFormulaOverflow = ({ typesetRoot: root }) => {
    const display = root.closest("div.math");
    return display ? Math.max(getOverflow(display), getOverflow(root)) : getBox(root).right - getBox(article).right;
  };
  measures.wide_formulas = formulas
    .filter((formula) => getFormulaOverflow(formula) > 1)
    .map((formula) => `${Math.round(getFormulaOverflow(formula))} px too wide: ${formula.math.trim()}`);
  measures.wide_tables = queryAll("table")
    .filter((table) => Math.max(getOverflow(table), getBox(table).width - getBox(article).width) > 1)
    .map((table) => table.rows[0].innerText);
  measures.tex_errors = [
    ...formulas
      .filter((formula) => formula.typesetRoot.querySelector("mjx-merror, [style*=red]"))
      .map((formula) => formula.math),
    ...queryAll(".math:not(:has(mjx-container))").map((element) => element.textContent),
  ];
  measures.unlinked_equations = [];
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const { data, parentElement } = texts.currentNode;
    if (!parentElement.closest("a, pre, code, svg, script, h1, h2, h3, h4, summary, .math"))
      measures.unlinked_equations.push(...(data.match(/\b(Eqs?\.|Equations?)\s\(?S?\d.{0,20}/g) ?? []));
  }
  measures.without_alt = queryAll("img:not([alt])").length;
  return measures;
}
