"""Record a release, with that release's own code:

    mkdir /tmp/release && git archive 5d3cd0e | tar -x -C /tmp/release
    PYTHONPATH=/tmp/release/src python -m tests.released.write [FIGURES]

Version 1.0 is commit 5d3cd0e, 1.1 is 0567ef2, 1.2 is 69d1ca5, and 1.3 is dc6263f. Use the Python
and the lock of the release (3.11 for 1.3). FIGURES is the directory of the release's figures, from
its own ``run.py figures``. What a release has written is never changed.
"""

import csv
import json
import pickle
import re
import sys
import zipfile
from pathlib import Path

import numpy as np

import curzon_ahlborn as ca
from curzon_ahlborn import notebook

from .interface import collect_signatures, pickle_public_names
from .program import OBJECT_FACTORIES, RESULT_FACTORIES, select_factories, snapshot_values

RELEASE = ca.__version__.rpartition(".")[0]
OUTPUT_DIRECTORY = Path(__file__).with_name(RELEASE)


def read_csv_labels(path):
    """Return the columns of a figure's CSV and its named curves, as "panel: name"."""
    with path.open(encoding="utf-8", newline="") as file:
        columns, *rows = csv.reader(file)
    labels = (f"{row[0]}: {row[1]}" for row in rows if row[1] and not re.match(r"child\d", row[1]))
    return {"columns": columns, "curves": list(dict.fromkeys(labels))}


def _write_json(name, entries):
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in entries.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (OUTPUT_DIRECTORY / name).write_text(text, encoding="utf-8", newline="\n")


def _downsample_tables(name, value):
    """Keep every 256th entry of the ratio distribution's tables, which otherwise take 5 MB."""
    if name == "law of the ratio":
        tables = {
            key: array[::256] for key, array in vars(value).items() if isinstance(array, np.ndarray)
        }
        vars(value).update(tables)
    return value


def main(figure_directory=None):
    OUTPUT_DIRECTORY.mkdir()
    _write_json("interface.json", collect_signatures())
    _write_json("names.json", pickle_public_names())
    if hasattr(notebook, "animation"):
        # The default of 120 takes 600 kB. Releases up to 1.3 use the second name.
        notebook.animation.PARTICLE_COUNT = notebook.animation.PARTICLES = 2
    if hasattr(notebook, "live"):
        notebook.live.CYCLE_COUNT = notebook.live.CYCLES = 80  # of 10,000
    factories = select_factories(OBJECT_FACTORIES, RELEASE) | select_factories(
        RESULT_FACTORIES, RELEASE
    )
    with zipfile.ZipFile(OUTPUT_DIRECTORY / "objects.zip", "w", zipfile.ZIP_LZMA) as archive:
        # One pickle of each object as it was made, and one after use has filled its caches.
        for name, factory in select_factories(OBJECT_FACTORIES, RELEASE).items():
            value = _downsample_tables(name, factory())
            archive.writestr(f"{name}, new.pickle", pickle.dumps(value))
            archive.writestr(f"{name}.json", json.dumps(snapshot_values(value)))
            archive.writestr(f"{name}, used.pickle", pickle.dumps(value))
        results = {name: snapshot_values(factory()) for name, factory in factories.items()}
        archive.writestr("answers.json", json.dumps(results))
    if figure_directory:
        _write_json(
            "figures.json",
            {
                path.stem: read_csv_labels(path)
                for path in sorted(Path(figure_directory).glob("*.csv"))
            },
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
