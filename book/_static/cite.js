// A figure's "Cite" button opens a dialog with its citation in two forms, each ready to copy.
(() => {
  const createElement = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };

  async function copyText(box) {
    try {
      await navigator.clipboard.writeText(box.textContent);
      return true;
    } catch {
      // A page served over plain http has no navigator.clipboard.
      getSelection().selectAllChildren(box);
      return document.execCommand("copy");
    }
  }

  function openDialog(control) {
    const status = createElement("span", {});
    status.setAttribute("role", "status");
    const createCitationBlock = (tag, text, name) => {
      const box = createElement(tag, { className: "citation-text" }, text);
      const handleClick = async () => {
        const copied = await copyText(box);
        status.textContent = copied ? `Copied the ${name}.` : "It is selected: copy it by hand.";
      };
      return [box, createElement("button", { type: "button", onclick: handleClick }, `Copy ${name}`)];
    };
    const closeButton = createElement("button", { type: "button", onclick: () => dialog.close() }, "Close");
    const dialog = createElement(
      "dialog",
      { className: "cite" },
      createElement("h2", { id: "cite-heading" }, control.getAttribute("aria-label")),
      ...createCitationBlock("p", control.dataset.sentence, "sentence"),
      ...createCitationBlock("pre", control.dataset.bibtex, "BibTeX"),
      createElement("div", { className: "cite-foot" }, status, closeButton),
    );
    dialog.setAttribute("aria-labelledby", "cite-heading");
    dialog.addEventListener("close", () => dialog.remove());
    dialog.addEventListener("click", ({ target, clientX: x, clientY: y }) => {
      const { left, right, top, bottom } = dialog.getBoundingClientRect();
      if (target === dialog && (x < left || x > right || y < top || y > bottom)) dialog.close();
    });
    document.body.append(dialog);
    dialog.showModal();
  }

  document.addEventListener("click", (event) => {
    const control = event.target.closest?.("button.cite");
    if (control) openDialog(control);
  });
})();
