"""Helpers that load and audit the built site in a browser."""

from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.base import AXE_SCRIPT

DESKTOP_VIEWPORT, PHONE_VIEWPORT = {"width": 1280, "height": 800}, {"width": 390, "height": 800}
TOUCH_OPTIONS = {"viewport": PHONE_VIEWPORT, "has_touch": True, "is_mobile": True}
WAIT_FOR_MATHJAX_SCRIPT = (
    "async () => { await MathJax.startup.promise; await document.fonts.ready }"
)
LOAD_TIMEOUT_MILLISECONDS = 120_000  # a long page took over 30 s on a busy machine
AUDIT_SCRIPT = Path(__file__).with_name("audit.js").read_text()


@contextmanager
def open_page(browser, **options):
    """Yield a new browser page, and assert on exit that no script raised an error."""
    options = {"viewport": DESKTOP_VIEWPORT, "offline": True, "reduced_motion": "reduce"} | options
    with browser.new_context(**options) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
        assert errors == []


def load_url(page, url):
    """Navigate to ``url``, wait for MathJax and the fonts, and return ``page``."""
    page.goto(url, timeout=LOAD_TIMEOUT_MILLISECONDS)
    page.evaluate(WAIT_FOR_MATHJAX_SCRIPT)
    return page


def find_accessibility_violations(page, selector):
    """Return axe-core's serious violations in ``selector``, in both themes. Removes DOM nodes."""
    page.evaluate(AXE_SCRIPT)
    return page.evaluate(AUDIT_SCRIPT, selector)
