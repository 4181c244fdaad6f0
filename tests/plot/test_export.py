"""`plot.save`: its output paths, its protection of existing files, and the contents of its CSV."""

import csv
import datetime
import errno
import io
import json
import os
import shutil
import stat
import zlib
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.testing import assert_allclose
from PIL import Image
from pypdfium2 import PdfDocument
from scipy.constants import Boltzmann

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn.plot._csv import format_csv

from ..cases import COLD, HOT, make_engine

OUTPUT_NAMES = ["a.csv", "a.pdf", "a.png", "a.svg"]


def make_small_figure(y=1):
    """Return a figure that renders quickly."""
    figure = Figure(figsize=(0.2, 0.2))
    ax = figure.add_subplot()
    ax.plot([0], [y], "o")
    ax.axis("off")
    return figure


def read_directory(directory):
    return {p.name: p.read_bytes() if p.is_file() else None for p in directory.iterdir()}


def read_csv_records(figure):
    return list(csv.DictReader(io.StringIO(format_csv(figure)[0], newline="")))


def get_csv_rows(figure, column_count=6):
    text, omissions = format_csv(figure)
    assert omissions == []
    return [",".join(row[:column_count]).rstrip(",") for row in csv.reader(text.splitlines())][1:]


def read_png_description(path):
    def reject_constant(constant):
        raise AssertionError(f"{constant} is not JSON")

    with Image.open(path) as image:
        return json.loads(image.text["Description"], parse_constant=reject_constant)


def test_saved_files_are_reproducible_and_have_metadata(tmp_path):
    parameters = {"hot": HOT, "periods": np.array([5, 20])}
    first, second = (
        plot.save(
            plot.efficiency_density(make_engine()), tmp_path / run / "b", parameters=parameters
        )
        for run in "ab"
    )
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    pdf, svg, png, csv_path = first
    expected_description = {
        "software": f"curzon-ahlborn {ca.__version__}",
        "parameters": {"hot": repr(HOT), "periods": [5, 20]},
    }
    assert read_png_description(png) == expected_description
    assert PdfDocument(pdf).get_metadata_value("Subject") == json.dumps(expected_description)
    assert json.dumps(expected_description) in svg.read_text()
    ElementTree.parse(svg)
    with Image.open(png) as image:
        image.verify()  # checks every chunk's CRC
    assert PdfDocument(pdf).get_page_size(0)[0] == 243  # 8.6 cm, in points
    assert csv_path.read_text().startswith("panel,curve,x,y,y_error,z,x_label,y_l")


@pytest.mark.parametrize("layout", ["constrained", "tight"])
def test_saving_again_changes_no_byte(tmp_path, layout):
    figure = Figure(figsize=(1, 1), layout=layout)
    figure.add_subplot(xticks=[0], yticks=[]).imshow([[1, 2]])
    plot.save(figure, tmp_path / "a")
    before = read_directory(tmp_path)
    with plt.rc_context({"savefig.bbox": "tight", "svg.image_inline": False}):
        plot.save(figure, tmp_path / "a")
    assert read_directory(tmp_path) == before


def test_any_parameter_is_stored_as_strict_json(tmp_path):
    circular = [1]
    circular.append(circular)
    parameters = {
        "by bath": {HOT: np.float32(0.5), (1, 2): np.longdouble(2), np.int64(3): None},
        "odd": [np.nan, np.array([np.inf]), np.array([1j]), {"b", "a"}, circular],
        "day": np.datetime64("2021-08-09T00:00:00.000000000"),
        "drive": ca.Drive(COLD, 1, lambda t: 1 + t),
    }
    stored = read_png_description(
        plot.save(make_small_figure(), tmp_path / "a", parameters=parameters)[2]
    )["parameters"]
    assert stored["by bath"] == {repr(HOT): 0.5, "[1, 2]": 2, "3": None}
    assert stored["odd"] == ["nan", ["inf"], ["1j"], ["a", "b"], [1, "..."]]
    assert stored["day"].startswith("2021-08-09")
    assert "<lambda>>" in stored["drive"]  # without a memory address


def test_the_parameters_may_be_a_cycle_or_a_list(tmp_path):
    for parameters, expected in (
        (make_engine(), repr(make_engine())),
        (np.array([1, 2]), [1, 2]),
        (None, {}),
    ):
        png = plot.save(make_small_figure(), tmp_path / "a", parameters=parameters)[2]
        assert read_png_description(png)["parameters"] == expected


@pytest.mark.parametrize("extension", ["csv", "pdf", "png", "svg"])
def test_a_user_file_is_replaced_only_if_named_in_full_and_is_backed_up(tmp_path, extension):
    user_file = tmp_path / f"a.{extension}"
    if extension == "csv":
        user_file.write_text("t,x\n0,1\n")
    else:
        make_small_figure().savefig(user_file)
    before = read_directory(tmp_path)
    for stem in {"a", *OUTPUT_NAMES} - {user_file.name}:
        with pytest.raises(FileExistsError, match=rf"no file was changed: .*a\.{extension}"):
            plot.save(make_small_figure(), tmp_path / stem)
    assert read_directory(tmp_path) == before
    with pytest.warns(UserWarning, match=f"backed up as a-backup-1.{extension}"):
        plot.save(make_small_figure(), user_file)
    plot.save(make_small_figure(2), user_file)  # unmodified output needs no backup
    after = read_directory(tmp_path)
    assert after.pop(f"a-backup-1.{extension}") == before[user_file.name]
    assert sorted(after) == OUTPUT_NAMES and after[user_file.name] != before[user_file.name]


@pytest.mark.parametrize("name", OUTPUT_NAMES)
def test_an_edit_is_kept_whichever_other_files_remain(tmp_path, name):
    plot.save(make_small_figure(), tmp_path / "a")
    data = (tmp_path / name).read_bytes()
    middle = len(data) // 2
    edits = [data + b"note", data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]]
    for removed_name in [None, *sorted(set(OUTPUT_NAMES) - {name}, reverse=True)]:
        if removed_name:
            (tmp_path / removed_name).unlink()
        edits.reverse()
        (tmp_path / name).write_bytes(edits[0])
        before = read_directory(tmp_path)
        with pytest.raises(FileExistsError, match=name):
            plot.save(make_small_figure(), tmp_path / "a")
        assert read_directory(tmp_path) == before


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("picture", ["pdf", "png", "svg"])
def test_unmodified_files_are_replaced_after_a_copy_with_other_line_endings(tmp_path, picture):
    plot.save(make_small_figure(), tmp_path / "old" / "b", title="File checksum 01234567")
    for extension in (picture, "csv"):
        path = shutil.copyfile(tmp_path / "old" / f"b.{extension}", tmp_path / f"a.{extension}")
        if extension in ("svg", "csv"):
            path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    *pictures, csv_path = plot.save(make_small_figure(2), tmp_path / "a")
    assert "a,child0,0,2," in csv_path.read_text()
    for path in pictures:
        path.unlink()
    plot.save(make_small_figure(2), tmp_path / "a")  # an identical CSV needs no checksum


def test_the_pictures_of_version_1_are_backed_up(tmp_path):
    figure, software = make_small_figure(), "curzon-ahlborn 1.3.0"
    csv_data = format_csv(figure)[0].encode()
    checksum = format(zlib.crc32(csv_data.rstrip()), "08x")
    figure.savefig(tmp_path / "a.png", metadata={"Software": software, "CSV checksum": checksum})
    for name in ("a.pdf", "a.svg"):
        figure.savefig(tmp_path / name, metadata={"Creator": software})
    (tmp_path / "a.csv").write_bytes(csv_data + b"edit")
    with pytest.raises(FileExistsError, match=r"a\.csv"):
        plot.save(make_small_figure(2), tmp_path / "a")
    (tmp_path / "a.csv").write_bytes(csv_data)
    (tmp_path / "a-backup-1.svg").write_text("mine")
    before = read_directory(tmp_path)
    with pytest.warns(UserWarning, match="a-backup-1.pdf, a-backup-2.svg, a-backup-1.png"):
        plot.save(make_small_figure(2), tmp_path / "a")
    backups = {name: data for name, data in read_directory(tmp_path).items() if "backup" in name}
    assert set(backups.values()) == set(before.values()) - {csv_data}


def test_saving_a_subfigure_or_axes_saves_the_root_figure(tmp_path):
    figure = Figure(figsize=(0.2, 0.2))
    left, right = figure.subfigures(1, 2)
    grid, single_ax = left.subplots(2, 1, squeeze=False), right.subplots()
    for ax in figure.axes:
        ax.plot([1], [2])
        ax.axis("off")
    expected = [path.read_bytes() for path in plot.save(figure, tmp_path / "a")]
    for part in (single_ax, left, grid, (figure, grid), iter(grid.flat), {"lone": single_ax}):
        assert [path.read_bytes() for path in plot.save(part, tmp_path / "b")] == expected


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"figure": "a"}, TypeError, "figure must be a matplotlib figure or its axes, got 'a'"),
        ({"figure": [make_small_figure(), make_small_figure()]}, ValueError, "got 2 figures"),
        ({"figure": []}, ValueError, "got 0 figures"),
        ({"stem": None}, TypeError, "stem must be a path"),
        ({"title": 3}, TypeError, "title must be a str"),
        *(
            ({"stem": stem}, ValueError, "not in a directory")
            for stem in ("out/", "", ".", "out/..", "~", "existing/", "out/.pdf")
        ),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, monkeypatch, arguments, error, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "existing").mkdir()
    with pytest.raises(error, match=message):
        plot.save(**{"figure": make_small_figure(), "stem": "a"} | arguments)
    assert [path.name for path in tmp_path.rglob("*")] == ["existing"]


@pytest.mark.parametrize(
    ("stem", "message"), [("existing", "is a directory"), ("a.jpg", "savefig")]
)
def test_an_ambiguous_stem_is_written_with_a_warning(tmp_path, stem, message):
    (tmp_path / "existing").mkdir()
    with pytest.warns(UserWarning, match=message):
        plot.save(make_small_figure(), tmp_path / stem)
    assert (tmp_path / f"{stem}.pdf").is_file()


@pytest.mark.parametrize(
    ("stem", "expected_stem"),
    [("a.pdf", "a"), ("a.PNG", "a"), ("η 0.5", "η 0.5"), ("~/new/deep/a", "home/new/deep/a")],
)
def test_stem_determines_the_output_paths(tmp_path, monkeypatch, stem, expected_stem):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    expected = {
        tmp_path / f"{expected_stem}.{extension}" for extension in ("pdf", "svg", "png", "csv")
    }
    assert {path.resolve() for path in plot.save(make_small_figure(), stem)} == expected
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == expected


def test_a_rendering_error_changes_no_file(tmp_path):
    plot.save(make_small_figure(), tmp_path / "a")
    before, broken = read_directory(tmp_path), make_small_figure()
    broken.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        plot.save(broken, tmp_path / "a")
    assert read_directory(tmp_path) == before and sorted(before) == OUTPUT_NAMES


@pytest.mark.parametrize("error", [PermissionError(13, "open elsewhere"), KeyboardInterrupt()])
def test_a_failure_at_the_last_file_rolls_back_the_others(tmp_path, monkeypatch, error):
    plot.save(make_small_figure(), tmp_path / "a")[1].unlink()
    before, replace = read_directory(tmp_path), os.replace

    def fail_on_csv(source, target):
        if target.suffix == ".csv":
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_on_csv)
    with pytest.raises(type(error)):
        plot.save(make_small_figure(2), tmp_path / "a")
    assert read_directory(tmp_path) == before


def test_an_invalid_target_path_changes_no_file(tmp_path):
    (tmp_path / "a.png").mkdir()
    (tmp_path / "file").write_text("mine")
    with pytest.raises(OSError, match=r"no file was changed: .*a\.png"):
        plot.save(make_small_figure(), tmp_path / "a")
    with pytest.raises(NotADirectoryError, match="is a file, not a directory"):
        plot.save(make_small_figure(), tmp_path / "file" / "a")
    with pytest.raises(OSError, match="no file was changed"):
        plot.save(make_small_figure(), tmp_path / ("a" * 300))
    assert read_directory(tmp_path) == {"a.png": None, "file": b"mine"}


def test_a_read_only_target_changes_no_file(tmp_path, monkeypatch):
    csv_path = plot.save(make_small_figure(), tmp_path / "a")[3]
    before = read_directory(tmp_path)
    csv_path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only; no file was changed: .*a\.csv"):
        plot.save(make_small_figure(2), tmp_path / "a")

    def raise_read_only_error(path, mode):  # as a read-only file system does, even for root
        raise OSError(errno.EROFS, "Read-only file system", path)

    monkeypatch.setattr(os, "mkdir", raise_read_only_error)
    with pytest.raises(OSError, match=r"Read-only file system; no file was changed: .*a\.pdf"):
        plot.save(make_small_figure(2), tmp_path / "a")
    assert read_directory(tmp_path) == before


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_symlinks_and_file_modes_are_preserved(tmp_path):
    link_target, reference_file = tmp_path / "real", tmp_path / "plain"
    link_target.touch(0o600)
    reference_file.touch()
    (tmp_path / "a.csv").symlink_to(link_target)
    pdf, *_, link = plot.save(make_small_figure(), tmp_path / "a")
    assert link.is_symlink() and link_target.read_text().startswith("panel")
    assert stat.S_IMODE(link_target.stat().st_mode) == 0o600
    assert pdf.stat().st_mode == reference_file.stat().st_mode


MASKED = np.ma.array([3, 4], mask=[False, True])
DATE = datetime.date(2021, 8, 9)
ARTIST_CASES = [
    ("plot", ([1, 2], MASKED), {}, "c,1,3|c,2"),
    ("plot", ([DATE], [1]), {}, "c,2021-08-09T00:00:00+00:00,1"),
    ("plot", ([1], [2]), {"visible": False}, ""),
    ("plot", ([], []), {}, ""),
    ("axvline", (5,), {}, "c,5"),
    ("axhline", (5,), {}, "c,,5"),
    ("axvspan", (5, 7), {}, "c,5|c,7"),
    ("axline", ((0, 0), (1, 2)), {}, "c,-0.05,-0.1|c,1.05,2.1"),
    ("vlines", ([1, 2], 0, 3), {}, "c (part 1),1,0|c (part 1),1,3|c (part 2),2,0|c (part 2),2,3"),
    ("scatter", ([1, 2], MASKED), {"c": [5, 6]}, "c,1,3,,5|c"),
    ("errorbar", ([1], [2], [0.5]), {"capsize": 2}, "c,1,2,0.5"),
    ("errorbar", ([1, 2], MASKED, [1, 1]), {}, "c,1,3,1|c,2"),
    ("errorbar", ([1], [2], [[1], [3]]), {}, "c,1,2|c (y low),1,1|c (y high),1,5"),
    ("errorbar", ([1], [2], [3], [1]), {}, "c,1,2,3|c (x low),0,2|c (x high),2,2"),
    ("errorbar", ([1], [2]), {"xerr": 1}, "c,1,2|c (x low),0,2|c (x high),2,2"),
    ("errorbar", ([1], [2], 1), {"fmt": "none"}, "c (y low),1,1|c (y high),1,3"),
    (
        "errorbar",
        ([1, 2], [3, 4], 1),
        {"errorevery": 2},
        "c,1,3|c,2,4|c (y low),1,2|c (y high),1,4",
    ),
    ("stairs", ([6], [7, 9]), {}, "c,8,6"),
    ("stairs", ([6], [7, 9]), {"orientation": "horizontal"}, "c,6,8"),
    ("stairs", ([6], [7, 9]), {"baseline": [2]}, "c,8,6|c (base),8,2"),
    ("hist", ([1, 1, 3], [0, 2, 4]), {}, "c,1,2|c,3,1"),
    ("hist", ([1], [0, 2]), {"histtype": "step"}, "c,0,0|c,0,1|c,2,1|c,2,0"),
    ("bar", (["hot", "cold"], [2, -1]), {}, "c,hot,2|c,cold,-1"),
    ("bar", ([1], [2]), {"bottom": 5}, "c,1,2|c (base),1,5"),
    ("bar", ([1], [2]), {"yerr": 1}, "c (y low),1,1|c (y high),1,3|c,1,2"),
    ("errorbar", ([1], [2], [np.inf]), {}, "c,1,2,inf"),
    ("barh", ([1], [2]), {}, "c,2,1"),
    ("fill_between", ([0, 1], 2, 3), {}, "c,0,3|c,0,2|c,1,2|c,1,3|c,1,3|c,0,3|c,0,3"),
    ("imshow", (MASKED[:, None],), {"extent": (0, 2, 0, 4)}, "c,1,3,,3|c,1,1"),
    ("imshow", ([[3], [4]],), {"origin": "lower"}, "c,0,0,,3|c,0,1,,4"),
    ("pcolormesh", ([0, 2], [0, 4], [[3]]), {}, "c,1,2,,3"),
    ("pcolormesh", ([0, 2], [4], [[3, 5]]), {"shading": "gouraud"}, "c,0,4,,3|c,2,4,,5"),
    ("pcolor", ([0, 2], [0, 4], [[3]]), {}, "c,1,2,,3"),
]


@pytest.mark.parametrize(("method", "arguments", "options", "expected"), ARTIST_CASES)
def test_csv_contains_every_supported_artist_type(method, arguments, options, expected):
    ax = Figure().add_subplot()
    getattr(ax, method)(*arguments, label="c", **options)
    assert "|".join(row.removeprefix("a,") for row in get_csv_rows(ax.figure)) == expected


def test_csv_numbers_read_back_exactly():
    rng = np.random.default_rng(0)
    x, (y, z) = 1.8e9 + np.arange(50) * 1e-3, rng.normal(size=(2, 50)) * np.logspace(-30, 30, 50)
    ax = Figure().add_subplot()
    ax.scatter(x, y, c=z)
    values = [[float(row[name]) for row in read_csv_records(ax.figure)] for name in "xyz"]
    assert np.array_equal(values, [x, y, z])


def test_csv_distinguishes_close_contour_levels_and_positions_between_categories():
    bands, bars = Figure().subplots(2)
    levels = 1.8e9 + np.array([0, 0.125, 0.25])
    bands.contourf([levels, levels], levels=levels)
    bars.bar(["hot", "cold"], [1, 2])
    bars.axvline(0.5)
    records = read_csv_records(bands.figure)
    assert any("(1800000000.125 to 1800000000.25)" in row["curve"] for row in records)
    assert [row["x"] for row in records if row["panel"] == "b"] == ["hot", "cold", "0.5"]


def test_csv_text_is_never_a_spreadsheet_formula():
    formulas = ["=SUM(A1)", "+1+1", "-2+3", "@A1", " =1", "\t=1", "\r=1", "\uff1d1"]
    ordinary = ["-0.5", "$-W$", "a = 1", 'a,"b"\nc', "a;=1", "a\t=1"]
    ax = Figure().add_subplot()
    for text in formulas + ordinary:
        (line,) = ax.plot([text], [-1], label=text)
        ax.set(xlabel=text, ylabel=text)
        (row,) = read_csv_records(ax.figure)
        expected = f"'{text}" if text in formulas else text
        assert [row[name] for name in ("curve", "x", "x_label", "y_label")] == [expected] * 4
        assert row["y"] == "-1"
        line.remove()
    assert '"a;=1"' in format_csv(ax.plot([0], label="a;=1")[0].figure)[0]


@pytest.mark.parametrize("row_count", [1000, 8000])
def test_csv_of_a_table_has_the_peak_of_theta_and_states_any_downsampling(row_count):
    t, rng = np.linspace(0, 1, row_count), np.random.default_rng(0)
    k, kelvin = 1e-6 * (2 + np.cos(2 * np.pi * t)), rng.uniform(300, 400, row_count)
    engine = ca.Apparatus(t, k, kelvin, 1e-9)
    records = read_csv_records(plot.protocol(engine)[1].figure)
    theta = [float(r["y"]) for r in records if r["panel"] == "b" and "stroke" in r["curve"]]
    expected = k * engine.position_variance(t) / Boltzmann
    assert max(theta) >= expected.max() * (1 - 1e-12) and min(theta) <= expected.min() * (1 + 1e-12)
    is_marked = any(row["curve"].startswith("omitted: rows") for row in records)
    assert is_marked == (len(theta) < row_count) == (row_count == 8000)


def test_csv_contains_contours_and_curved_outlines():
    lines, bands, shapes = Figure().subplots(3)
    ramp = [0, 4], [0, 1], [[0, 8], [0, 8]]
    lines.contour(*ramp, [2, 6]).set_label("c")
    bands.contourf(*ramp, [2, 6], extend="min").set_label("c")
    shapes.add_patch(Circle((1, 2), 3))
    shapes.plot([0, 1], [0, 1], transform=shapes.transAxes)  # in axes coordinates, so not data
    csv_rows = [row.split(",") for row in get_csv_rows(lines.figure)]
    assert {(r[1], r[2], r[5]) for r in csv_rows if r[0] == "a"} == {
        ("c (2)", "1", "2"),
        ("c (6)", "3", "6"),
    }
    assert {(r[1], r[2]) for r in csv_rows if r[0] == "b"} == {
        ("c (-inf to 2)", "0"),
        ("c (-inf to 2)", "1"),
        ("c (2 to 6)", "1"),
        ("c (2 to 6)", "3"),
    }
    x, y = np.array([r[2:4] for r in csv_rows if r[0] == "c"], float).T
    assert_allclose(np.hypot(x - 1, y - 2), 3, rtol=1e-4)


def test_csv_names_twins_and_insets_and_skips_scales():
    figure = Figure()
    top, bottom = figure.subplots(2, sharex=True)
    bottom.set_xlabel("t")
    twin, inset = top.twinx(), top.inset_axes((0.1, 0.1, 0.3, 0.3))
    top.secondary_xaxis("top")
    for value, ax in enumerate((top, inset, bottom, twin)):
        scatter = ax.scatter([0], [value], c=[1], label="d" if ax is twin else "c")
        ax.set_ylabel(f"y{value}")
    figure.colorbar(scatter, ax=bottom)
    figure.colorbar(scatter, cax=figure.add_axes((0.9, 0.1, 0.05, 0.5)))
    assert get_csv_rows(figure, column_count=8) == [
        "a,c,0,0,,1,t,y0",
        "a inset 1,c,0,1,,1,,y1",
        "b,c,0,2,,1,t,y2",
        "a,d,0,3,,1,t,y3",
    ]


@pytest.mark.parametrize("twin", ["twinx", "twiny"])
def test_csv_puts_unlabeled_curves_of_twin_axes_in_separate_panels(twin):
    ax = Figure().add_subplot()
    ax.plot([1])
    for y in (30, 500):
        getattr(ax, twin)().plot([y])
    assert get_csv_rows(ax.figure) == ["a,child0,0,1", "b,child0,0,30", "c,child0,0,500"]


def test_csv_does_not_read_months_as_days():
    ax = pandas.Series([1, 2], pandas.period_range("2021-01", periods=2, freq="M")).plot()
    text, omissions = format_csv(ax.figure)
    assert "a,child0,612,1" in text and "a,omitted: the dates" in text and len(omissions) == 1


def test_csv_panel_letters_continue_after_z():
    figure = Figure()
    for value, ax in enumerate(figure.subplots(28)):
        ax.axhline(value, label="c")
    assert get_csv_rows(figure)[25:] == ["z,c,,25", "aa,c,,26", "ab,c,,27"]


@pytest.mark.parametrize(
    ("projection", "draw", "artist_type"),
    [
        (None, lambda ax: ax.quiver([0], [0], [1], [1]), "Quiver"),
        (None, lambda ax: ax.hexbin([0, 1], [0, 1], gridsize=2), "PolyCollection"),
        (None, lambda ax: ax.imshow(np.zeros((1, 1, 3))), "AxesImage"),
        (None, lambda ax: ax.pie([1, 2]), "Wedge"),
        ("3d", lambda ax: ax.plot([0], [0], [0]), "3-D axes"),
    ],
)
def test_unsupported_artists_are_named_in_the_csv_and_in_a_warning(
    tmp_path, projection, draw, artist_type
):
    ax = Figure(figsize=(0.2, 0.2)).add_subplot(projection=projection)
    draw(ax)
    ax.axis("off")
    with pytest.warns(UserWarning, match=f"a.csv omits the data of: {artist_type} in panel a$"):
        plot.save(ax, tmp_path / "a")
    assert (tmp_path / "a.csv").read_text().endswith(f"a,omitted: {artist_type},,,,,,\n")
    assert sorted(read_directory(tmp_path)) == OUTPUT_NAMES
