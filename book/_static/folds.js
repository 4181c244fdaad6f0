// Scroll to the target of the URL's fragment, and open the <details> that contain it or are printed.
(() => {
  // The anchor of a moved figure is a hidden link: see tools/publishing/redirects.py.
  function followRedirect() {
    const link = document.getElementById(location.hash.slice(1));
    if (link?.matches("a.moved")) location.replace(link.href);
  }
  followRedirect();
  addEventListener("hashchange", followRedirect);

  // Scroll once more when the formulas above the target are typeset, since they change its position.
  async function revealTarget(scroll) {
    const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
    if (!target) return;
    const entryDetails = target.matches("dt") && target.parentElement.querySelector(":scope > dd > details");
    if (entryDetails) entryDetails.open = true;
    for (let ancestor = target; ancestor; ancestor = ancestor.parentElement)
      if (ancestor.matches("details")) ancestor.open = true;
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    if (scroll) target.scrollIntoView({ behavior: "instant" });
  }
  // After a reload or Back, the browser returns to where the reader was.
  const isNewNavigation = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  addEventListener("load", () => revealTarget(isNewNavigation));
  addEventListener("hashchange", () => revealTarget(true));

  // On a phone the table of contents is a modal dialog, which the theme leaves open over the target.
  const contentsDialog = document.getElementById("pst-secondary-sidebar-modal");
  contentsDialog?.addEventListener("click", (event) => {
    if (event.target.closest("a")) contentsDialog.close();
  });

  // Folded code stays folded, as in the PDF. Paper is white, whatever the theme.
  const page = document.documentElement;
  addEventListener("beforeprint", () => {
    const { theme } = page.dataset;
    const closed = document.querySelectorAll("article details:not([open], .fold, .ledger-listing *)");
    page.dataset.theme = "light";
    closed.forEach((fold) => (fold.open = true));
    const restore = () => {
      page.dataset.theme = theme;
      closed.forEach((fold) => (fold.open = false));
    };
    addEventListener("afterprint", restore, { once: true });
  });
})();
