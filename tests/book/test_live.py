"""The live engine on the front page, as a reader drives it with no network."""

import json
import re
from contextlib import contextmanager

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import curzon_ahlborn as ca
from tests.cases import make_engine

DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
# Frames come only when a test asks, so that the machine's speed decides nothing.
MOCK_CLOCK_SCRIPT = """
const callbacks = new Map();
let [now, last] = [0, 0];
performance.now = () => now;
window.requestAnimationFrame = (call) => (callbacks.set(++last, call), last);
window.cancelAnimationFrame = (id) => callbacks.delete(id);
window.advanceClock = (seconds) => {
  for (let frame = 0; frame < 10 * seconds; frame++) {
    now += 100;
    for (const [id, call] of [...callbacks]) callbacks.delete(id) && call(now);
  }
};
window.isBusy = () => [...callbacks.values()].some((call) => call.name === "handleFrame");
"""
TEXT_STYLES_SCRIPT = """texts => texts.map((text) => {
  const [style, { a, b }] = [getComputedStyle(text), text.getCTM()];
  return [style.fill, parseFloat(style.fontSize) * Math.hypot(a, b)];
})"""


@contextmanager
def open_engine(browser, site, query="?seed=1", **options):
    with browser.new_context(offline=True, **options) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.route(re.compile("mathjax"), lambda route: route.abort())  # most of the page's cost
        page.add_init_script(MOCK_CLOCK_SCRIPT)
        page.goto((site / "book" / "index.html").as_uri() + query)
        yield page.locator("#fig-overview .engine")
        assert errors == []


@pytest.fixture(scope="module")
def desktop(browser, site):
    with open_engine(browser, site, viewport=DESKTOP, reduced_motion="no-preference") as live:
        yield live


def wait_until_busy(live, busy=True):
    live.page.wait_for_function("expected => isBusy() === expected", arg=busy, polling=20)


def advance_and_count_cycles(live, seconds):
    live.page.evaluate("seconds => advanceClock(seconds)", seconds)
    return int(re.sub(r"\D", "", live.locator(".count").text_content()))


def apply_setting(live, **setting):
    stops = json.loads(live.locator("script[type]").text_content())["stops"]
    if (more := live.get_by_role("button", name="More controls")).count():
        more.click()
    live.get_by_role("button", name="Reset").click()
    for name, value in setting.items():
        live.locator(f"input[name={name}]").fill(str(stops[name].index(value)))
    wait_until_busy(live, bool(live.get_by_role("button", name="Pause").count()))


def read_row(live, name):
    """The simulated value, its error, and the theory's value."""
    return live.locator(f".{name} data").evaluate_all("all => all.map((element) => +element.value)")


def read_path_numbers(path):
    return np.array(re.findall(r"-?[\d.]+(?:e-?\d+)?", path.get_attribute("d")), float)


def test_the_first_screen_has_the_result_and_the_way_to_the_paper_s_figures(desktop):
    article = desktop.page.locator("article")
    expect(article.locator("div.math").first).to_be_in_viewport(ratio=1)
    for target in ("the-efficiency-at-maximum-power", "fig1", "fig2"):
        expect(article.locator(f"a[href$='#{target}']").first).to_be_in_viewport()
    expect(desktop.get_by_role("table", name="Efficiency")).to_be_in_viewport(ratio=1)
    expect(desktop.get_by_role("slider")).to_have_count(1)


def test_it_measures_the_theory_s_numbers(desktop):
    wait_until_busy(desktop)
    assert (
        0 < advance_and_count_cycles(desktop, 1) < 200
        and advance_and_count_cycles(desktop, 9) > 20_000
    )
    cycle = make_engine(period=5)
    power = ca.power_distribution(cycle)
    expected = {"mean": power.mean(), "spread": power.std(), "consuming": power.cdf(0)}
    for name, exact in expected.items():
        value, error, theory = read_row(desktop, name)
        assert abs(value - exact) < 4 * error < 0.2 * exact and theory == pytest.approx(exact)
    value, error = read_row(desktop, "efficiency")
    assert abs(value - cycle.efficiency) < 4 * error < 0.02
    assert read_row(desktop, "predicted") + read_row(desktop, "carnot") == pytest.approx(
        [1 - 0.5**0.5, 0.5]
    )


def test_it_reaches_a_verdict_and_keeps_moving(desktop):
    apply_setting(desktop, ratio=10, quench=1)  # few steps to a cycle
    cycle_count = advance_and_count_cycles(desktop, 21)
    assert 100_000 <= cycle_count < 100_100
    expect(desktop.locator(".verdict")).to_contain_text("holds: the efficiency is within")
    trap = desktop.locator(".trap").inner_html()
    assert (
        advance_and_count_cycles(desktop, 11) > cycle_count
        and desktop.locator(".trap").inner_html() != trap
    )


def test_the_bars_reach_the_curve_long_before_the_run_is_over(desktop):
    apply_setting(desktop, n=2, period=3, hot=900)
    cycles = advance_and_count_cycles(desktop, 1.7)
    assert 2000 < cycles < 5000
    bars = np.concatenate(
        [read_path_numbers(element) for element in desktop.locator(".bars").all()]
    )
    left, bottom, top, width, _ = bars.reshape(-1, 5).T
    x, y = read_path_numbers(desktop.locator(".theory").first).reshape(-1, 2).T
    heights, curve = bottom - top, bottom - np.interp(left + width / 2, x, y)
    cycle = heights.sum() / cycles  # the height that one cycle adds, but for those off the scale
    assert (abs(heights - curve) < 5 * np.sqrt(cycle * curve) + 0.5).all() and curve.max() > 100


def test_the_theory_fails_for_jumps(desktop):
    apply_setting(desktop, quench=0)
    advance_and_count_cycles(desktop, 3)
    desktop.get_by_role("button", name="Pause").click()
    value, error, theory = read_row(desktop, "mean")
    assert abs(value - ca.Oscillator(make_engine(period=5), 30, 0).mean_power) < 4 * error
    expect(desktop.locator(".verdict")).to_contain_text(
        re.compile("fails: the mean power .* below")
    )
    zero, measured, predicted = (
        read_path_numbers(desktop.locator(f".board > {line}").nth(index))[0]
        for line, index in ((".axis", 1), (".measured-mean", 0), (".theory-mean", 0))
    )
    assert (measured - zero) / (predicted - zero) == pytest.approx(value / theory, abs=0.02)
    assert desktop.bounding_box()["height"] < DESKTOP["height"] - 100  # under the page's header


@pytest.mark.parametrize(
    ("setting", "reason"),
    [({"n": 4, "quench": 0}, "runs away"), ({"ratio": 0.5, "quench": 0.3}, "Parametric resonance")],
)
def test_an_engine_that_never_settles_says_why(desktop, setting, reason):
    apply_setting(desktop, hot=1200, period=1, **setting)
    expect(desktop.get_by_role("status")).to_contain_text(reason)
    assert (
        advance_and_count_cycles(desktop, 1) == 0
        and "NaN" not in desktop.locator(".stage").inner_html()
    )


def test_it_obeys_the_keyboard_and_stops_outside_the_viewport(desktop):
    apply_setting(desktop)
    slider, address = desktop.get_by_role("slider", name="Frequency ÷ damping"), desktop.page.url
    slider.press("ArrowRight")
    assert slider.get_attribute("aria-valuetext") == "ω/γ = 30" and desktop.page.url == address
    initial_count = advance_and_count_cycles(desktop, 1)
    desktop.get_by_role("button", name="Pause").press("Space")
    assert advance_and_count_cycles(desktop, 1) == initial_count > 0
    desktop.get_by_role("button", name="Play").press("Space")
    desktop.page.evaluate("scrollTo({top: 3000, behavior: 'instant'})")
    wait_until_busy(desktop, False)
    desktop.page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
    wait_until_busy(desktop)
    assert advance_and_count_cycles(desktop, 1) > initial_count


def test_a_seed_repeats_a_run(desktop):
    means = []
    for _ in range(2):
        apply_setting(desktop, ratio=1)
        advance_and_count_cycles(desktop, 2)
        means.append(read_row(desktop, "mean"))
    assert means[0] == means[1]


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_axe_finds_no_fault(desktop, theme):
    desktop.page.evaluate("theme => document.documentElement.dataset.theme = theme", theme)
    apply_setting(desktop, ratio=1)
    advance_and_count_cycles(desktop, 2)
    results = Axe().run(desktop.page, context=".engine")
    assert results.violations_count == 0, results.generate_report()


def test_a_phone_in_the_dark_with_reduced_motion(browser, site):
    phone = {"viewport": PHONE, "has_touch": True, "is_mobile": True, "color_scheme": "dark"}
    with open_engine(browser, site, "", **phone, reduced_motion="reduce") as live:
        live.get_by_role("button", name="More controls").tap()
        wait_until_busy(live)
        assert advance_and_count_cycles(live, 0.1) == 10_000
        still = live.inner_html()
        assert advance_and_count_cycles(live, 1) == 10_000 and live.inner_html() == still
        for part in live.locator(".stage > svg, button:visible, input").all():
            box = part.bounding_box()
            assert 0 <= box["x"] <= PHONE["width"] - box["width"] and box["height"] >= 40
        for colour, size in live.locator("svg text").evaluate_all(TEXT_STYLES_SCRIPT):
            assert max(map(float, re.findall(r"[\d.]+", colour))) > 160 and size >= 10
        before = read_row(live, "mean")
        live.get_by_role("button", name="Reset").tap()  # with fresh noise, and at once
        wait_until_busy(live)
        assert advance_and_count_cycles(live, 0.1) == 10_000 and read_row(live, "mean") != before


def test_with_reduced_motion_the_trap_is_drawn_while_the_first_batch_runs(browser, site):
    with open_engine(browser, site, viewport=DESKTOP, reduced_motion="reduce") as live:
        live.scroll_into_view_if_needed()
        wait_until_busy(live)
        # Each reading of the clock takes a millisecond, so that the batch spans many frames.
        live.page.evaluate("() => { let time = 0; performance.now = () => time++; }")
        live.page.evaluate("""() => {
          while (isBusy() && !/[1-9]/.test(document.querySelector(".count").textContent))
            advanceClock(0.1);
        }""")
        assert 0 < advance_and_count_cycles(live, 0) < 10_000
        assert live.locator("rect.bath").count() == 1


def test_the_notebook_holds_only_the_still_picture(site):
    assert 'class=\\"engine\\"' not in (site / "_sources/book/index.ipynb").read_text()
