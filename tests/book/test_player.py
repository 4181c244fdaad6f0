"""The player of an `Animation`, alone on a page in a browser with no network."""

import re

import numpy as np
import pytest

from curzon_ahlborn.notebook import Animation
from tests.cases import make_engine

WAIT_FIVE_FRAMES_SCRIPT = (
    "async () => { for (let i = 0; i < 5; i++) await new Promise(requestAnimationFrame) }"
)
SCENE_SCRIPT = """engine => {
  const middle = (dot) => [dot.cx.baseVal.value, dot.cy.baseVal.value];
  const well = engine.querySelector(".well");
  const dots = [...engine.querySelectorAll(".trap circle[visibility=visible]")].map(middle);
  const inside = ([x, y]) =>
    [-3, 0, 3].some((dx) => well.isPointInFill(new DOMPoint(x + dx, y - 2)));
  return {
    width: well.getBBox().width,
    dots: dots.length,
    outside: dots.filter((dot) => dot[1] > 40 && !inside(dot)).length,
    bath: getComputedStyle(engine.querySelector(".bath")).fill,
    state: middle(engine.querySelector(".cycle .dot")),
  };
}"""


@pytest.fixture(scope="module")
def player(browser):
    animation = Animation(make_engine(period=5), frequency=30, trajectories=10_000, rng=1)
    with browser.new_context(offline=True, reduced_motion="reduce") as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.set_content(f'<div style="width:700px">{animation.html("An engine")}</div>')
        yield page.locator(".engine")
        assert errors == []


def is_moving(player):
    before = player.locator(".trap").inner_html()
    player.page.evaluate(WAIT_FIVE_FRAMES_SCRIPT)
    return player.locator(".trap").inner_html() != before


def read_scene(player, thousandths):
    player.get_by_role("slider").fill(str(thousandths))
    return player.evaluate(SCENE_SCRIPT)


def parse_rgb(colour):
    return np.array(re.findall(r"[\d.]+", colour)[:3], float)


def test_it_waits_under_reduced_motion_and_obeys_its_controls(player):
    assert not is_moving(player)
    player.get_by_role("button", name="Play").press("Enter")
    assert is_moving(player)
    player.get_by_role("button", name="Pause").click()
    assert not is_moving(player)
    scrubber = player.get_by_role("slider")
    scrubber.fill("1000")
    player.get_by_role("button", name="Play").click()
    assert is_moving(player) and int(scrubber.input_value()) < 500
    scrubber.fill("600")
    scrubber.press("ArrowRight")
    assert not is_moving(player) and scrubber.input_value() == "601"


def test_it_goes_through_the_four_strokes(player):
    cold, tightening, hot, loosening = (read_scene(player, at) for at in (200, 470, 700, 960))
    assert cold["width"] > tightening["width"] < hot["width"] < loosening["width"]
    assert parse_rgb(cold["bath"]).argmax() == 2 and parse_rgb(hot["bath"]).argmax() == 0
    assert np.ptp(parse_rgb(tightening["bath"])) < 20  # grey
    (_, low), (right, between), (left, high) = (s["state"] for s in (cold, tightening, hot))
    assert low > between > high and right > left  # y runs down the screen
    assert read_scene(player, 1000)["state"] == pytest.approx(
        read_scene(player, 0)["state"], abs=0.1
    )
    for scene in (cold, tightening, hot, loosening):
        assert scene["dots"] > 100 and scene["outside"] == 0


def test_the_work_adds_up_to_its_exact_mean(player):
    def read(name):
        return float(player.locator(f".value-{name}").text_content().strip("± ").replace("−", "-"))

    for at in (250, 500, 750, 1000):
        read_scene(player, at)
        assert abs(read("bold") - read("exact")) < 3 * read("error")
    assert read("exact") == round(-make_engine(period=5).mean_work, 1)
    assert read("error") < 0.05 * read("exact")
