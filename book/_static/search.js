// The search page. It ranks the records of tools/publishing/search.py by BM25, with Sphinx's own stemmer and
// stop words; an exact match of a number or a name ranks first.
(() => {
  const MAX_RESULTS = 30;
  const SNIPPET_LENGTH = 240; // characters
  const [K1, B] = [1.2, 0.5]; // BM25's term-frequency saturation and length normalisation
  const TITLE_SCORE = 2.5; // what a title adds if it holds every word; a mention in the text adds 1
  // The factors below put an explanation before what only refers to it.
  const KIND_WEIGHTS = { section: 1, figure: 0.7, name: 0.25, verdict: 0.5, work: 0.3, equation: 0 };
  const RECAP = [/^(Exercises|What we have learned)$/, 0.7];
  const CHAPTER_BOOST = 1.7;
  const PHRASE_BOOST = 2; // the words stand together, as they were typed
  const EXACT_TITLE_BOOST = 1.5; // and are the whole title
  const FIRST_MENTION_BOOST = 1.5; // in the first section of the chapters to have it in its title, or else in its text
  const MAX_PAGE_BOOST = 0.5; // the most that is added for how often the whole page has it
  const GREEK = `alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi
    rho sigma sigma tau upsilon phi chi psi omega`.split(/\s+/);
  const WORD = /[\p{L}\p{N}]+(?:\.\d+)*/gu;
  const FORMULA = /(\\\(.*?\\\))/;
  const NUMBER = /((?:[a-z]\.|s)?\d+(?:\.\d+)?)(?:\s?\(?[a-h]\b)?/g; // with a panel's letter
  const SPELLING_RULES = [
    [/(?<=...)([iy])s(?=ation|able|e[sdr]?$|ers$|ing$)/, "$1z"], // optimise, analyse
    [/(?<=...)our/, "or"], // colour, neighbourhood
    [/(?<=..[tb])r(e[sd]?|ing)$/, "er"], // centre, fibre
    [/^grey/, "gray"],
    [/^licence/, "license"],
    [/^programme(?=s?$)/, "program"],
  ];
  const KEY_PREFIXES = { eq: "eq", fig: "fig", ch: "chapter", ex: "exercise" };

  const stemmer = new Stemmer();
  const stems = new Map();
  function stemWord(word) {
    if (!stems.has(word)) {
      // Without accents, and with the Greek letter for the micro sign.
      const normalized = word.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "");
      const spelt = /^[α-ω]$/.test(normalized) ? GREEK[normalized.charCodeAt(0) - 0x3b1] : normalized;
      const american = SPELLING_RULES.reduce((item, rule) => item.replace(...rule), spelt);
      stems.set(word, stopwords.includes(spelt) ? "" : stemmer.stemWord(american));
    }
    return stems.get(word);
  }
  const tokenize = (text) => (text.match(WORD) ?? []).map(stemWord).filter(Boolean);
  const containsPhrase = (terms, phrase) => ` ${terms.join(" ")} `.includes(` ${phrase.join(" ")} `);

  const records = [];
  const termCounts = new Map(); // of each term, in the whole book
  window.addRecords = (page, pageTitle, matches) => {
    for (const record of matches) {
      const [head, body] = [record.title, record.text].map(tokenize);
      for (const term of [...head, ...body]) termCounts.set(term, (termCounts.get(term) ?? 0) + 1);
      const inChapter = /^\d/.test(pageTitle);
      const weight =
        KIND_WEIGHTS[record.kind] *
        (inChapter ? CHAPTER_BOOST : 1) *
        (RECAP[0].test(record.title) ? RECAP[1] : 1);
      records.push({ ...record, page, pageTitle, inChapter, head, body, weight });
    }
  };

  // The records that hold every term, best first.
  function rankRecords(terms) {
    const all = records.filter((record) => record.weight);
    const meanLength = all.reduce((sum, record) => sum + record.body.length, 0) / all.length;
    const scores = new Map(all.map((record) => [record, 0]));
    for (const term of terms) {
      const matchingRecords = all.filter(({ head, body }) => head.includes(term) || body.includes(term));
      const inverseDocumentFrequency = Math.log(1 + all.length / matchingRecords.length);
      for (const [record, score] of scores) {
        const n = record.body.filter((word) => word === term).length;
        const text = (n * (K1 + 1)) / (n + K1 * (1 - B + (B * record.body.length) / meanLength));
        const fraction = terms.filter((item) => record.head.includes(item)).length / terms.length;
        const title = record.head.includes(term) * TITLE_SCORE * fraction ** 2;
        if (text + title) scores.set(record, score + inverseDocumentFrequency * (text + title));
        else scores.delete(record);
      }
    }
    const matches = [...scores.keys()];
    const exact = matches.filter(
      ({ head, body }) => containsPhrase(head, terms) || containsPhrase(body, terms),
    );
    const sections = exact.filter((record) => record.inChapter && record.kind === "section");
    const first = sections.find(({ head }) => containsPhrase(head, terms)) ?? sections[0];
    for (const record of matches) {
      const onPage = exact.filter(({ page }) => page === record.page).length;
      const topic = 1 + (MAX_PAGE_BOOST * onPage) / (onPage + 2);
      const phrase =
        (exact.includes(record) ? PHRASE_BOOST : 1) * (record === first ? FIRST_MENTION_BOOST : 1);
      const titled = record.head.filter(isNaN).join() === terms.join() ? EXACT_TITLE_BOOST : 1;
      scores.set(record, scores.get(record) * record.weight * topic * phrase * titled);
    }
    return terms.length ? matches.sort((a, b) => scores.get(b) - scores.get(a)) : [];
  }

  // An unknown term may be a prefix: return its most frequent completion.
  function completeTerm(term) {
    if (termCounts.has(term) || /\d/.test(term)) return term;
    const longer = [...termCounts].filter(([word]) => word.startsWith(term));
    return longer.sort((a, b) => b[1] - a[1])[0]?.[0] ?? term;
  }

  // The query in the book's words, where synonyms.js has any. The longest synonym is replaced first.
  const synonyms = Object.entries(SYNONYMS)
    .flatMap(([canonical, alternatives]) =>
      alternatives.split(", ").map((alternative) => [alternative, canonical].map(tokenize)),
    )
    .sort(([a], [b]) => b.length - a.length);
  function replaceSynonyms(terms) {
    for (const [alternative, canonical] of synonyms) {
      const start = terms.findIndex((_, i) => alternative.every((term, j) => term === terms[i + j]));
      if (start < 0 || (containsPhrase(terms, canonical) && canonical.length >= alternative.length)) continue;
      const [before, after] = [terms.slice(0, start), terms.slice(start + alternative.length)];
      return [...replaceSynonyms(before), ...canonical, ...replaceSynonyms(after)];
    }
    return terms;
  }

  // The query with two words joined or one split, as in "non-equilibrium" and "tradeoff".
  function* generateSpacingVariants(query) {
    const words = query.match(WORD) ?? [];
    const replaceWords = (i, count, ...parts) => tokenize(words.toSpliced(i, count, ...parts).join(" "));
    for (const [i, word] of words.entries()) {
      if (words[i + 1] && termCounts.has(stemWord(word + words[i + 1])))
        yield replaceWords(i, 2, word + words[i + 1]);
      for (let splitIndex = 2; splitIndex < word.length - 2; splitIndex++) {
        const parts = [word.slice(0, splitIndex), word.slice(splitIndex)];
        const pair = parts.map(stemWord);
        if (
          pair.every((term) => termCounts.has(term)) &&
          records.some(({ body }) => containsPhrase(body, pair))
        )
          yield replaceWords(i, 1, ...parts);
      }
    }
  }

  // The keys that "Eq. (7)", "figure 7.3b", "Eqs. 9 and S21" or a number alone asks for.
  function parseNumberedKeys(query) {
    const [, word, rest] = query.toLowerCase().match(/^(?:(eq|fig|ch|ex)[a-z]*\.?)?(.*)/);
    if (/[^\s(),.–-]/.test(rest.replace(NUMBER, "").replace("and", ""))) return [];
    const kinds = word ? [KEY_PREFIXES[word]] : Object.values(KEY_PREFIXES);
    return [...rest.matchAll(NUMBER)].flatMap(([, n]) => kinds.map((kind) => `${kind} ${n}`));
  }

  function search(query) {
    const name = query.replace(/^ca\.|\(\)$/g, "");
    const numbers = parseNumberedKeys(query).length > 0;
    const keys = numbers ? parseNumberedKeys(query) : [name];
    // A plain word such as "period" is a topic before it is the name of an attribute or a plot.
    const matchesKey = (key, record) =>
      numbers
        ? record.keys.some((item) => item.toLowerCase() === key)
        : record.keys.includes(key) && (/[_.]/.test(query) || !/[A-Z].*\.|^plot\./.test(record.title));
    const keyMatches = keys.flatMap((key) => records.filter((record) => matchesKey(key, record)));
    const terms = tokenize(numbers && /^[a-z]{2}/i.test(query) ? keys[0] : name);
    const isExact = numbers || name.includes("_");
    const canonical = replaceSynonyms(terms).map(completeTerm);
    const typed = terms.map((term) => (replaceSynonyms([term])[0] === term ? completeTerm(term) : term));
    const interpretations = isExact ? [typed] : [canonical, typed, ...generateSpacingVariants(query)];
    // Those that are phrases of the book come first.
    const isPhrase = (terms) => records.some(({ head, body }) => containsPhrase([...head, ...body], terms));
    interpretations.sort((a, b) => isPhrase(b) - isPhrase(a));
    const matches = interpretations.flatMap((terms) =>
      rankRecords(terms)
        .filter(({ head, body }) => !isExact || containsPhrase([...head, ...body], terms))
        .map((record, rank) => ({ record, terms, rank })),
    );
    // Interleave the interpretations' results by rank.
    const hits = new Map(keyMatches.map((record) => [record, typed]));
    for (const { record, terms } of matches.sort((a, b) => a.rank - b.rank))
      if (!hits.has(record)) hits.set(record, terms);
    return [...hits];
  }

  // The excerpt that holds most of the terms, from the start of a sentence.
  function buildSnippet({ text }, terms) {
    const sentences = text.split(/\n|(?<=[^A-Z][.?!])(?<!Eqs?\.|Figs?\.)\s(?=[A-Z])/);
    const sentenceScores = sentences
      .map(tokenize)
      .map((item) => containsPhrase(item, terms) + terms.filter((term) => item.includes(term)).length);
    const pieces = sentences
      .slice(sentenceScores.indexOf(Math.max(...sentenceScores)))
      .join(" ")
      .split(FORMULA);
    const words = pieces.flatMap((piece, i) => (i % 2 ? piece : piece.split(/(?<= )/)));
    const first = words.findIndex((item) => tokenize(item).some((w) => terms.includes(w)));
    let excerpt = first > 25 ? "… " : "";
    for (const word of words.slice(excerpt ? first - 10 : 0)) {
      if (excerpt.length > SNIPPET_LENGTH) return `${excerpt.trimEnd()} …`;
      excerpt += word;
    }
    return excerpt;
  }

  function createElement(tag, className, ...children) {
    const element = Object.assign(document.createElement(tag), { className });
    element.append(...children);
    return element;
  }

  function highlightTerms(text, terms) {
    const mark = (word) => (terms.includes(stemWord(word)) ? createElement("mark", "", word) : word);
    return text
      .split(FORMULA)
      .flatMap((piece, i) =>
        i % 2 ? createElement("span", "math", piece) : piece.split(/([\p{L}\p{N}]+(?:\.\d+)*)/u).map(mark),
      );
  }

  function renderResult(record, terms) {
    const link = createElement("a", "", ...highlightTerms(record.title, []));
    link.href = `${record.page}.html${record.anchor && "#"}${record.anchor}`;
    const pageLabel = createElement("span", "place", record.anchor ? record.pageTitle : "");
    const text =
      record.kind === "equation"
        ? createElement("div", "math", record.text)
        : createElement("p", "", ...highlightTerms(buildSnippet(record, terms), terms));
    return createElement("li", "", link, " ", pageLabel, text);
  }

  addEventListener("DOMContentLoaded", async () => {
    const field = document.querySelector("article input");
    const [status, list] = ["search-status", "search-hits"].map((id) => document.getElementById(id));
    function update() {
      const query = field.value.trim();
      const hits = search(query);
      const count = hits.length > MAX_RESULTS ? `The best ${MAX_RESULTS} of ${hits.length}` : hits.length;
      const hint = "words, a name from the package, or a number such as Eq. 7 or Fig. 2.";
      status.textContent = hits.length
        ? `${count} ${hits.length > 1 ? "results" : "result"}.`
        : `${query ? `Nothing matches “${query}”. Try other` : "Type"} ${hint}`;
      MathJax.typesetClear([list]);
      list.replaceChildren(...hits.slice(0, MAX_RESULTS).map((hit) => renderResult(...hit)));
      MathJax.typesetPromise([list]).then(() => markScrolling(list));
    }
    field.value = new URLSearchParams(location.search).get("q") ?? "";
    field.focus();
    await MathJax.startup.promise;
    update();
    field.addEventListener("input", () => {
      history.replaceState(null, "", `?${new URLSearchParams({ q: field.value })}`);
      update();
    });
  });
})();
