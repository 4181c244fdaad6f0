"""Redirect the released URL of a figure, a section or an equation to its current page.

The old page keeps the anchor on a hidden link, which `folds.js` follows.
"""

from typing import Any

from sphinx.application import Sphinx

from .figures import collect_figures

# The figures that any release has shown on each page. Append only.
RELEASED_FIGURES = {
    "book/index": "fig-overview",
    "book/classical": "fig-endoreversible fig-power-plants fig-find-the-peak",
    "book/model": "fig-trap fig-relaxation",
    "book/cycle": "fig-four-strokes fig1 fig-tune-the-quench",
    "book/optimization": """fig-power-landscape fig-trade-off fig-trade-off-sliders
        fig-low-dissipation""",
    "book/generating-functions": """fig-waiting-weighting fig-path-integral fig-divergence
        fig-branch""",
    "book/statistics": """fig2 fig-four-numbers fig-variances fig-trap-exponent
        fig-densities-sliders fig-live-statistics""",
    "book/fluctuation-theorem": """fig-entropy-moments fig-entropy-histograms
        fig-theorem-convergence""",
    "book/simulation": """fig-trajectory fig-energy-histograms fig-three-routes fig-validity
        fig-live-jumps""",
    "book/protocols": "fig-four-engines fig-free-protocol",
    "book/many-cycles": "fig-rate-function fig-uncertainty",
    "book/rare-events": "fig-tails fig-saddle-contour",
    "book/experiment": "fig-schedule fig-stiffness-range",
    "book/any-damping": """fig-breathing-cloud fig-exact-map fig-live-damping fig-damped-densities
        fig-schmiedl-seifert fig-overdamped-limit fig-best-damping fig-best-shapes
        fig-damped-trade-off""",
    "book/measured-efficiency": """fig-work-heat-plane fig-zeta-and-ratio fig-zeta-mismatch
        fig-detailed-theorem fig-least-likely fig-efficiency-cut-offs""",
    "book/real-engine": """fig-real-engine fig-real-power fig-real-temperatures fig-real-efficiency
        fig-real-record fig-real-optimum""",
    "book/best-protocol": "fig-best-damping fig-best-shapes fig-real-optimum fig-damped-trade-off",
    "book/corrections": "fig-corrected-variances fig-variance-errors",
}
# Released sections and equations that have moved: by page and anchor, the new page and anchor.
MOVED_ANCHORS = {
    "book/real-engine": {
        "from-a-camera-s-signal-to-the-power": "book/measuring#a-bead-and-a-camera",
        "what-goes-wrong-without-calibration": "book/measuring#a-bead-and-a-camera",
        "calibrating-from-the-engine-s-own-run": (
            "book/measuring#calibrating-from-the-engine-s-own-run"
        ),
        "what-a-calibrated-result-tests": (
            "book/measuring#what-the-measurement-tests-and-what-it-assumes"
        ),
        "equation-14-6": "book/measuring#equation-16-3",
    },
}


def _add_redirect_links(
    app: Sphinx, docname: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    figures = collect_figures(app.env)
    for name in RELEASED_FIGURES.get(docname, "").split():
        if name not in figures or figures[name]["docname"] == docname:
            continue  # the tests check that no released figure is missing
        page_uri = app.builder.get_relative_uri(docname, figures[name]["docname"])
        link_text = f"Go to {figures[name]['number']}"
        for anchor in (name, f"{name}-code"):
            context["body"] += (
                f'<a class="moved" id="{anchor}" href="{page_uri}#{anchor}">{link_text}</a>'
            )
    for anchor, target in MOVED_ANCHORS.get(docname, {}).items():
        target_docname, target_anchor = target.split("#")
        uri = f"{app.builder.get_relative_uri(docname, target_docname)}#{target_anchor}"
        context["body"] += f'<a class="moved" id="{anchor}" href="{uri}">Go to its new page</a>'


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("html-page-context", _add_redirect_links)
    return {"parallel_read_safe": True}
