"""The figures' CSV files keep the columns and the curves that the releases published."""

import json
from pathlib import Path

import pytest

from tests.released.write import read_csv_labels

RELEASED_DIRECTORY = Path(__file__).parents[1] / "released"


def load_released_figures(release):
    return json.loads((RELEASED_DIRECTORY / release / "figures.json").read_text())


RELEASES = {release: load_released_figures(release) for release in ("1.0", "1.1", "1.2", "1.3")}


# The fixture puts this test in the site's group, so that the notebooks are executed only once.
@pytest.mark.usefixtures("html_directory")
@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in RELEASES[release]]
)
def test_columns_and_curves(figure_directory, release, name):
    actual, expected = read_csv_labels(figure_directory / f"{name}.csv"), RELEASES[release][name]
    assert actual["columns"] == expected["columns"]
    # Version 1.1 renamed most of the curves of 1.0, as the changelog says.
    if release != "1.0":
        assert [curve for curve in expected["curves"] if curve not in actual["curves"]] == []
