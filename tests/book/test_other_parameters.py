"""With other parameters, a chapter's text matches its results, or it raises a clear error."""

import matplotlib.pyplot as plt
import pytest

from curzon_ahlborn import notebook
from tools.running.notebooks import ROOT, read_notebook

LARGE_BEAD = dict(diameter=3e-6, k_min=0.25e-6, k_max=1e-6, period=7.2, duration=3000)


@pytest.fixture
def run_chapter(monkeypatch):
    """A function that runs a chapter, without figures, until its output contains ``stop_text``."""
    output_words = []
    monkeypatch.setattr(notebook, "say", lambda text: output_words.extend(text.split()))
    monkeypatch.setattr(notebook, "publish", lambda *args, **options: plt.close("all"))

    def run_until(chapter, stop_text, **parameters):
        namespace = {}
        for cell in read_notebook(ROOT / "book" / f"{chapter}.ipynb").cells[2:]:
            if cell.cell_type == "code" and stop_text not in " ".join(output_words):
                exec(cell.source, namespace)
            if "parameters" in cell.metadata.get("tags", []):
                assert parameters.keys() <= namespace.keys()
                namespace |= parameters
        return " ".join(output_words)

    with plt.rc_context():
        yield run_until


@pytest.mark.parametrize(
    ("chapter", "parameters", "expected", "unexpected"),
    [
        ("generating-functions", {"period": 0.5, "T_hot": 350}, "Lengthen the period", "nan"),
        ("many-cycles", {"T_hot": 3000, "period": 400}, "A single cycle delivers", "cycles helps"),
        ("real-engine", {"viscosity": 7e-4}, "higher than theirs", "lower than theirs"),
        ("real-engine", {"T_hot": 450}, "their results are left out", "report 6.34"),
        ("real-engine", LARGE_BEAD, "period of 1.63 s", "e+0"),
    ],
)
def test_text_depends_on_the_parameters(run_chapter, chapter, parameters, expected, unexpected):
    text = run_chapter(chapter, expected, **parameters)
    assert expected in text
    assert unexpected not in text


@pytest.mark.parametrize(
    ("chapter", "parameters", "message"),
    [
        ("generating-functions", {"period": 2000}, "period must be at most 456"),
        ("statistics", {"periods": (5, 0.02)}, "periods must be at least 0.09"),
        ("fluctuation-theorem", {"trajectories": 50}, "trajectories must be from 1,000"),
        ("fluctuation-theorem", {"period": 3000}, "period 3000 is too long"),
        ("any-damping", {"period": 0.5}, "period must be at least 2"),
        ("best-protocol", {"stiffness_range": 1}, "stiffness_range must be from 8 to 100"),
        ("real-engine", {"k_max": 60e-6, "T_hot": 1200}, "T_hot must be from 321.1 to 810 K"),
        ("real-engine", {"T_hot": 1000}, "T_hot must be from 314.1 to 807.5 K"),
        ("real-engine", {"period": 0.01}, "consumes work below 0.0168 s"),
        ("measuring", {"sample_rate": 1e5}, "sample_rate must be from 600000"),
    ],
)
def test_an_out_of_range_parameter_is_named_in_the_error(run_chapter, chapter, parameters, message):
    with pytest.raises(ValueError, match=message):
        run_chapter(chapter, "words that it never says", **parameters)
