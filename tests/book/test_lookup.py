"""Looking things up on the site: previews, verdicts, search and the API page."""

import functools
import re
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from bs4 import BeautifulSoup, SoupStrainer
from playwright.sync_api import expect

import curzon_ahlborn as ca
from book.equation_checks import framework
from book.equation_checks.typeset import render_tex
from curzon_ahlborn import notebook, plot
from tests.book.browser_helpers import (
    TOUCH_OPTIONS,
    find_accessibility_violations,
    load_url,
    open_page,
)

MODULES = ca, notebook, plot
PUBLIC_NAMES = {f"{module.__name__}.{name}" for module in MODULES for name in module.__all__}
expect.set_options(timeout=60_000)  # milliseconds, on a busy machine


@functools.cache
def parse_article(path):
    text = path.read_text()
    return BeautifulSoup(text, "html.parser", parse_only=SoupStrainer("article"))


@pytest.fixture(scope="module")
def server_url(site):
    """The site's URL on a local server, in a subdirectory as on GitHub Pages."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/{site.name}"
        server.shutdown()


@pytest.fixture(scope="module")
def chapter_page(browser, site):
    with open_page(browser) as page:
        yield load_url(page, f"{site.as_uri()}/book/cycle.html")


@pytest.fixture(scope="module")
def search(browser, site):
    """A function that types a query and returns the URLs of the results."""

    def search(query):
        page.locator("article input").fill(query)
        return page.locator("#search-hits a").evaluate_all(
            "links => links.map(a => a.getAttribute('href'))"
        )

    with open_page(browser) as page:
        load_url(page, f"{site.as_uri()}/search.html?q=heat")
        expect(page.locator("#search-hits a").first).to_be_visible()
        search.page = page
        yield search


def find_link(page, url):
    return page.locator(f"article p:not(figure *) > a[href^='{url}']:visible").first


@pytest.mark.parametrize("action", ["hover", "focus"])
@pytest.mark.parametrize(
    ("url", "selector", "text_pattern"),
    [
        ("model.html#equation-7", "mjx-container[display]", r"\(7\).*proved symbolically"),
        ("#equation-s", "mjx-container[display]", r"\(S\d+\)"),
        ("equations.html#eq-s1", "mjx-container[display]", r"Eq\. S1: "),
        ("#fig-four-strokes", "img", "The four strokes"),
        ("bibliography.html#", "p", r"\(\d{4}\)"),
    ],
)
def test_a_reference_shows_its_target(chapter_page, action, url, selector, text_pattern):
    link, tooltip = find_link(chapter_page, url), chapter_page.get_by_role("tooltip")
    chapter_page.mouse.move(0, 0)
    getattr(link, action)()
    expect(tooltip.locator(selector).first).to_be_visible()
    expect(tooltip).to_be_in_viewport(ratio=0.99)
    expect(tooltip).to_contain_text(re.compile(text_pattern, re.DOTALL))
    expect(tooltip).not_to_contain_text("\\")
    expect(link).to_have_attribute("aria-describedby", "preview")
    chapter_page.keyboard.press("Escape")
    expect(tooltip).to_be_hidden()


@pytest.fixture
def show_preview(chapter_page):
    """A function that previews a URL from mid-screen, where vertical space is smallest."""

    def show_preview(url):
        add_link_script = """(link, address) => {
          const copy = Object.assign(link.cloneNode(true), { href: address, id: "copy" });
          link.after(copy);
          copy.scrollIntoView({ block: "center" });
          copy.focus();
        }"""
        chapter_page.keyboard.press("Escape")
        find_link(chapter_page, "model.html#equation-7").evaluate(add_link_script, url)
        expect(chapter_page.locator("#copy")).to_have_attribute("aria-describedby", "preview")
        return chapter_page.get_by_role("tooltip")

    yield show_preview
    chapter_page.keyboard.press("Escape")
    chapter_page.evaluate("document.querySelector('#copy')?.remove()")


@pytest.mark.parametrize(
    "url", ["cycle.html#fig1", "statistics.html#fig2", "cycle.html#fig-four-strokes"]
)
def test_a_figure_preview_is_fully_visible_and_at_least_print_size(show_preview, url):
    image = show_preview(url).locator("img")
    assert image.evaluate("picture => picture.width / picture.naturalWidth") >= 1
    expect(image).to_be_in_viewport(ratio=0.99)


@pytest.mark.parametrize("number", ["2", "S90", "S129", "S130"])
def test_a_correction_preview_shows_the_corrected_form_first_and_unclipped(
    chapter_page, show_preview, number
):
    tooltip = show_preview(f"equations.html#eq-{number.lower()}")
    equation = framework.compute_verdicts(skip_checks=True)[number].equation
    formulas = chapter_page.evaluate(
        "MathJax.startup.document.getMathItemsWithin(document.querySelector('#preview'))"
        ".filter(item => item.display).map(item => item.math)"
    )
    assert (
        render_tex(equation.parse_formula(True)) in formulas[0]
        and render_tex(equation.parse_formula()) in formulas[1]
    )
    expect(tooltip.locator("mjx-container[display]").first).to_be_in_viewport(ratio=0.99)


def test_a_preview_stays_open_while_hovered_and_closes_on_leave(chapter_page):
    tooltip = chapter_page.get_by_role("tooltip")
    find_link(chapter_page, "model.html#equation-7").hover()
    tooltip.get_by_role("link", name="proved").hover()
    chapter_page.wait_for_timeout(400)
    assert tooltip.is_visible()
    chapter_page.mouse.move(0, 0)
    expect(tooltip).to_be_hidden()


def test_over_http_the_first_tap_previews_and_the_second_navigates(browser, server_url):
    with open_page(browser, **TOUCH_OPTIONS, offline=False) as page:
        load_url(page, f"{server_url}/book/api.html#curzon_ahlborn.Bath")  # a page with no formula
        expect(page.get_by_text("cooling rate Γ").first).to_be_in_viewport()  # its fold is open
        link, tooltip = find_link(page, "model.html#equation-2"), page.get_by_role("tooltip")
        link.tap()
        expect(tooltip.locator("mjx-container")).to_be_visible()
        expect(tooltip).to_be_in_viewport(ratio=0.99)
        link.tap()
        page.wait_for_url("**/model.html#equation-2")
        expect(page.locator("#equation-2")).to_be_in_viewport()
        load_url(page, f"{server_url}/search.html?q=Eq.+7")
        expect(page.locator("#search-hits li").first.locator("mjx-container")).to_be_visible()


def test_a_figure_url_scrolls_to_the_figure_when_motion_is_allowed(browser, site):
    with open_page(browser, reduced_motion="no-preference") as page:
        load_url(page, f"{(site / 'book' / 'statistics.html').as_uri()}#fig2")
        page.wait_for_timeout(1000)  # for any smooth scroll to end
        assert 0 <= page.locator("#fig2").bounding_box()["y"] < 200


def test_every_reference_has_its_preview(site):
    target = re.compile(r'<a class="([^"]*)" href="([\w-]+)\.html#((?:equation-|eq-|fig)[^"]*)"')
    scripts = {path.stem: path.read_text() for path in site.glob("_static/previews/book/*.js")}
    pages = (path.read_text() for path in site.glob("book/*.html"))
    links = {link for page in pages for link in target.findall(page)}
    links = {link for link in links if not re.search("-code$|^figure", link[2])}
    assert len(links) > 200
    for classes, page, anchor in links:
        assert "previewed" in classes and f'"{anchor}": ' in scripts[page], (page, anchor)


def test_every_equation_of_the_paper_has_its_verdict_and_leads_to_a_chapter(site):
    rows = parse_article(site / "book" / "equations.html").select(".ledger-row")
    assert [row.strong.text for row in rows] == [
        f"Eq. {number}" for number in framework.EQUATION_NUMBERS
    ]
    chapters = {}
    for number, row in zip(framework.EQUATION_NUMBERS, rows, strict=True):
        assert row.select_one(".verdict").text
        chapters[number] = row.find("a", string=re.compile(r"^Chapter \d"))["href"]
    assert chapters["17"] == "optimization.html#equation-17"
    assert chapters["S64"] == "generating-functions.html#equation-s64"


def test_the_mark_under_an_equation_is_its_verdict(site):
    marks = {
        container["id"]: mark.text
        for container in parse_article(site / "book" / "model.html").select(".numbered-equation")
        if (mark := container.select_one(".equation-mark"))
    }
    assert marks["equation-2"] == "corrected from the preprint"
    assert marks["equation-7"] == "proved symbolically"
    assert "equation-1-1" not in marks  # it is the book's own


@pytest.mark.parametrize(
    ("query", "expected_url"),
    [
        ("Riccati", "generating-functions.html#"),
        ("ricca", "generating-functions.html#"),
        ("efficiency at maximum power", "(classical|optimization).html"),
        ("Jarzynski", "fluctuation-theorem.html"),
        ("fluctuation theorem", "fluctuation-theorem.html"),
        ("ito", "model.html#"),
        ("optimisation", "optimization.html"),
        ("Langevin equation", "model.html"),
        ("errata", "corrections.html$"),
        ("optical tweezers", "(model|experiment|real-engine).html"),
        ("motion blur", "measuring.html"),
        ("non-equilibrium", "fluctuation-theorem.html"),
        ("EMP", "(classical|optimization).html"),
        ("TUR", "many-cycles.html"),
        ("pdf", "statistics.html"),
        ("calibration", "measuring.html"),
        *[(query, "model.html#equation-7$") for query in ("Eq. 7", "eq 7", "equation (7)", "Eq.7")],
        ("S129", "statistics.html#equation-s129$"),
        ("Eqs. 9 and 11", "cycle.html#equation-9$"),
        ("Eq. 3.1", "optimization.html#equation-3-1$"),
        ("Fig. 2", "statistics.html#fig2$"),
        ("figure 2.1(b)", "cycle.html#fig-four-strokes$"),
        ("Chapter 4", "generating-functions.html$"),
        ("exercise 3.1", "optimization.html#exercises$"),
        ("ca.max_power_cycle()", "api.html#curzon_ahlborn.max_power_cycle$"),
        ("Oscillator", "api.html#curzon_ahlborn.Oscillator$"),
        ("plot.save", "api.html#curzon_ahlborn.plot.save$"),
        ("mean_power", r"api.html#curzon_ahlborn.\w+.mean_power$"),
    ],
)
def test_search_ranks_the_expected_page_first(search, query, expected_url):
    assert re.match(f"book/{expected_url}", search(query)[0])


@pytest.mark.parametrize(
    "spellings",
    [
        ("centre", "center", "centred"),
        ("colour", "color"),
        ("analyse", "analyze"),
        ("optimisation", "optimization"),
        ("\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", "um", "micrometer"),
        ("nonequilibrium", "non-equilibrium", "non equilibrium"),
        ("trade-off", "tradeoff"),
        ("underdamped", "under-damped"),
        ("Fokker–Planck", "Fokker-Planck", "Fokker—Planck"),
        ("distribution", "pdf", "probability density"),
    ],
    ids=lambda spellings: spellings[-1],
)
def test_search_takes_any_spelling(search, spellings):
    assert len({search(query)[0] for query in spellings}) == 1


def test_every_synonym_has_search_results(search):
    words = search.page.evaluate("Object.keys(SYNONYMS)")
    assert words and [query for query in words if not search(query)] == []


@pytest.mark.parametrize("query", ["Eq. 999", "xylophone", "the", "(", "<img src=x>qq"])
def test_search_reports_no_results(search, query):
    assert search(query) == []
    expect(search.page.get_by_role("status")).to_contain_text(f"Nothing matches “{query}”")


def test_search_works_with_the_keyboard_alone(browser, site):
    with open_page(browser) as page:
        load_url(page, f"{site.as_uri()}/book/cite.html")
        page.keyboard.press("ControlOrMeta+k")
        page.keyboard.type("Novikov\n")
        expect(page.locator("#search-hits a").first).to_be_visible()
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.wait_for_url("**/book/*")
        expect(page.locator("article")).to_contain_text("Novikov")


def test_a_result_has_a_typeset_snippet_and_the_page_is_accessible(search):
    search("Riccati")
    snippet = search.page.locator("#search-hits p").first
    expect(snippet.locator("mark").first).to_have_text("Riccati")
    expect(search.page.locator("#search-hits")).not_to_contain_text("\\")
    assert find_accessibility_violations(search.page, "html") == []


def test_a_chapter_with_its_menus_and_a_preview_is_accessible(chapter_page):
    find_link(chapter_page, "equations.html#eq-s1").focus()
    expect(chapter_page.get_by_role("tooltip")).to_be_visible()
    assert find_accessibility_violations(chapter_page, "html") == []


def test_the_api_page_opens_with_every_public_name(site):
    first_section = parse_article(site / "book" / "api.html").section.section
    linked = {link["href"].partition("#")[2] for link in first_section.select("a:has(code)")}
    text = {
        re.sub(r"^(ca\.)?", "curzon_ahlborn.", code.text) for code in first_section.select("p code")
    }
    constants = {name for name in text if re.search(r"\.([A-Z]+|__version__)$", name)}
    assert PUBLIC_NAMES - linked - constants == set(), "add these to a table in book/api.md"


def test_each_name_in_the_table_has_a_summary_and_its_source(site):
    for row in parse_article(site / "book" / "api.html").select(".api-table tr"):
        name, summary = row.select("td")
        assert re.fullmatch(r".{10,250} \[source\]", summary.text, re.DOTALL), name.text
        file, _, anchor = summary.select("a")[-1]["href"].partition("#")
        source = (site / "book" / file).read_text()
        assert anchor == name.text.rpartition(".")[2] and f'id="{anchor}"' in source


@pytest.mark.parametrize(("page", "parent_tag"), [("cycle", "pre"), ("notation", "td")])
def test_names_in_code_and_in_text_lead_to_their_entries(site, page, parent_tag):
    links = parse_article(site / "book" / f"{page}.html").select(
        f"{parent_tag} a[href^='api.html']"
    )
    assert any("_cycle" in link.text for link in links)
    for link in links:
        assert link["href"].endswith(link.text.removeprefix("ca.").partition("(")[0])


def test_the_api_page_has_no_raw_formula_and_no_private_argument(site):
    page = parse_article(site / "book" / "api.html")
    non_prose_ids = {id(tag) for tag in page.select("pre, code, dt, strong, cite, em, .math")}
    prose = (text for text in page.strings if non_prose_ids.isdisjoint(map(id, text.parents)))
    raw_formula_pattern = r"\S*(?:\^|\*\*|(?<![A-Za-z_])[A-Za-z]_|[^ -~]_)\S*"
    assert re.findall(raw_formula_pattern, " ".join(prose)) == []
    assert "CA" in [script.text for script in page("sub")]
    arguments = [argument.text for argument in page.select(".sig-param")]
    assert "duration" in arguments and [name for name in arguments if name[0] == "_"] == []
