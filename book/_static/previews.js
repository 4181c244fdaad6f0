// A card that shows what a link leads to, on hover, on focus or on a first tap.
// tools/publishing/previews.py marks the links, and writes the scripts that call addPreviews.
(() => {
  const HOVER_DELAY_MILLISECONDS = 200; // before the card opens or closes
  const GAP_PIXELS = 8;
  const root = new URL(document.documentElement.dataset.content_root, location.href);
  const pages = {};
  const card = Object.assign(document.createElement("div"), { id: "preview", hidden: true });
  card.className = "bd-article";
  card.setAttribute("role", "tooltip");
  document.body.append(card);
  let currentLink, timer, isTouch;

  window.addPreviews = (page, previews) => (pages[page].previews = previews);

  async function loadPreview(link) {
    const page = link.pathname.slice(root.pathname.length).replace(/\.html$/, "");
    pages[page] ??= {
      loaded: new Promise((resolve) => {
        const src = new URL(`_static/previews/${page}.js`, root);
        const script = document.createElement("script");
        document.head.append(Object.assign(script, { src, onload: resolve, onerror: resolve }));
      }),
    };
    await pages[page].loaded;
    const html = pages[page].previews?.[link.hash.slice(1)];
    if (!html) return null;
    const { content } = Object.assign(document.createElement("template"), { innerHTML: html });
    for (const name of ["href", "src"])
      for (const part of content.querySelectorAll(`[${name}]`))
        part.setAttribute(name, new URL(part.getAttribute(name), link.href));
    const targetLink = Object.assign(document.createElement("a"), { href: link.href });
    targetLink.className = "onward";
    targetLink.textContent = "Go there";
    content.append(targetLink);
    return content;
  }

  async function showCard(link) {
    if (link === currentLink) return;
    hideCard();
    currentLink = link;
    const [content] = await Promise.all([loadPreview(link), window.MathJax?.startup?.promise]);
    if (link !== currentLink) return;
    if (!content) return isTouch && location.assign(link.href);
    MathJax.typesetClear([card]);
    card.replaceChildren(content);
    card.style.visibility = "hidden"; // MathJax must measure it, but the TeX should not be seen
    card.hidden = false;
    const pictures = [...card.querySelectorAll("img")].map((picture) => picture.decode());
    await Promise.allSettled([MathJax.typesetPromise([card]), ...pictures]);
    if (link !== currentLink) return;
    positionCard(link);
    link.setAttribute("aria-describedby", card.id);
  }

  function positionCard(link) {
    const box = link.getBoundingClientRect();
    const { clientWidth, clientHeight } = document.documentElement;
    card.style.cssText = "";
    const [above, below] = [box.top - 2 * GAP_PIXELS, clientHeight - box.bottom - 2 * GAP_PIXELS];
    const [before, after] = [box.left - 2 * GAP_PIXELS, clientWidth - box.right - 2 * GAP_PIXELS];
    const picture = card.querySelector(".picture img");
    const isTall = card.offsetHeight > Math.max(above, below);
    let x, y;
    if (isTall && picture && Math.max(before, after) > picture.naturalWidth + 4 * GAP_PIXELS) {
      // Beside the link, where it has the whole height of the screen.
      card.style.maxWidth = `${Math.max(before, after)}px`;
      card.style.maxHeight = `${clientHeight - 2 * GAP_PIXELS}px`;
      x = after > before ? box.right + GAP_PIXELS : box.left - GAP_PIXELS - card.offsetWidth;
      y = box.top - card.offsetHeight / 2;
    } else {
      // Under the link, or over it if the card does not fit there and has more room above.
      const isBelow = card.offsetHeight <= below || below >= above;
      card.style.maxHeight = `${isBelow ? below : above}px`;
      const text = link.closest("article").getBoundingClientRect();
      x = Math.max(text.left, Math.min(box.left, text.right - card.offsetWidth));
      y = isBelow ? box.bottom + GAP_PIXELS : box.top - GAP_PIXELS - card.offsetHeight;
    }
    const clampToViewport = (start, size, screen) =>
      Math.min(Math.max(GAP_PIXELS, start), screen - size - GAP_PIXELS);
    card.style.left = `${scrollX + clampToViewport(x, card.offsetWidth, clientWidth)}px`;
    card.style.top = `${scrollY + clampToViewport(y, card.offsetHeight, clientHeight)}px`;
    markScrolling(card);
  }

  function hideCard() {
    clearTimeout(timer);
    currentLink?.removeAttribute("aria-describedby");
    currentLink = null;
    card.hidden = true;
  }

  const findPreviewLink = ({ target }) => target.closest?.("article a.previewed");

  addEventListener("pointerover", (event) => {
    if (event.pointerType === "touch") return;
    const link = findPreviewLink(event);
    clearTimeout(timer);
    if (link) timer = setTimeout(showCard, HOVER_DELAY_MILLISECONDS, link);
    else if (!card.contains(event.target) && !currentLink?.matches(":focus-visible"))
      timer = setTimeout(hideCard, HOVER_DELAY_MILLISECONDS);
  });
  addEventListener("focusin", (event) => {
    const link = findPreviewLink(event);
    if (link?.matches(":focus-visible")) showCard(link);
    else if (link !== currentLink && !card.contains(event.target)) hideCard();
  });
  addEventListener("pointerdown", (event) => {
    isTouch = event.pointerType === "touch";
    if (findPreviewLink(event) !== currentLink && !card.contains(event.target)) hideCard();
  });
  addEventListener("keydown", (event) => {
    isTouch = false;
    if (event.key === "Escape") hideCard();
  });
  addEventListener("click", (event) => {
    const link = findPreviewLink(event);
    if (link && isTouch && link !== currentLink) {
      event.preventDefault();
      showCard(link);
    } else if (event.target.closest("a")) hideCard();
  });
  // Focus may still be scrolling its link into view when the card opens.
  addEventListener("scrollend", () => currentLink && !card.hidden && positionCard(currentLink));
})();
