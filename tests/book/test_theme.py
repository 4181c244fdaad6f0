"""The theme's controls: search, the menus on a phone, the color mode and the icons."""

import re

import pytest
from playwright.sync_api import expect

from tests.book.browser_helpers import (
    DESKTOP_VIEWPORT,
    PHONE_VIEWPORT,
    TOUCH_OPTIONS,
    load_url,
    open_page,
)

expect.set_options(timeout=60_000)  # milliseconds, on a busy machine
PAGE = "book/cite.html"


@pytest.mark.parametrize("viewport", [DESKTOP_VIEWPORT, PHONE_VIEWPORT], ids=["desktop", "phone"])
def test_a_page_has_one_search_button_and_it_searches(browser, site, viewport):
    with open_page(browser, viewport=viewport) as page:
        load_url(page, (site / PAGE).as_uri())
        search_button = page.get_by_role("button", name="Search")
        expect(search_button).to_have_count(1)
        search_button.click()
        expect(page.get_by_role("searchbox")).to_be_focused()
        page.keyboard.type("Novikov\n")
        expect(page.locator("#search-hits a").first).to_be_visible()
        expect(page.get_by_role("searchbox")).to_have_count(1)


def test_the_phone_menu_opens_closes_and_navigates(browser, site):
    with open_page(browser, **TOUCH_OPTIONS) as page:
        load_url(page, (site / PAGE).as_uri())
        menu_button = page.locator("button.primary-toggle")
        link = page.locator("nav.bd-links a[href='classical.html']")
        expect(link).not_to_be_in_viewport()
        menu_button.tap()
        expect(link).to_be_in_viewport(ratio=1)
        page.touchscreen.tap(PHONE_VIEWPORT["width"] - 5, PHONE_VIEWPORT["height"] / 2)
        expect(link).not_to_be_in_viewport()
        menu_button.tap()
        link.tap()
        page.wait_for_url("**/classical.html")


def test_the_phone_table_of_contents_opens_and_navigates(browser, site):
    with open_page(browser, **TOUCH_OPTIONS) as page:
        load_url(page, (site / PAGE).as_uri())
        page.locator("button.secondary-toggle").tap()
        page.locator("dialog[open]").get_by_role("link", name="Cite a figure").tap()
        expect(page.locator("#cite-a-figure > h2")).to_be_in_viewport()
        expect(page.locator("dialog[open]")).to_have_count(0)


def test_the_color_mode_button_shows_one_icon_and_selects_the_dark_theme(browser, site):
    with open_page(browser, color_scheme="light") as page:
        load_url(page, (site / PAGE).as_uri())
        button = page.get_by_role("button", name="Color mode")
        expect(button.locator("i:visible")).to_have_count(1)
        button.click()
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        expect(button.locator("i:visible")).to_have_attribute("data-mode", "dark")


def test_no_page_loads_font_awesome_or_the_sphinx_search_index(site):
    unused_asset = re.compile(r"<(?:script|link)[^>]*(?:fontawesome|searchindex|searchtools)[^>]*>")
    for path in [*site.glob("*.html"), *site.glob("book/*.html")]:
        assert unused_asset.findall(path.read_text()) == [], path.name
