"""Recompute reference.json without the package: ``python -m tests.recompute_reference [--write]``.

Each case of the file gives a cycle and the points at which to evaluate. All else in it is a result.
The stored results were computed outside this project: cumulants and generating values from 80-digit
transfer matrices, densities by contour integration in double precision. This script finds them
from the paper's closed forms in 50 digits (`high_precision`), and prints the relative difference
for each key. ``--write`` stores its own results, which is how a new case or point gets its values.
"""

import argparse
import json
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from . import high_precision
from .high_precision import mp

REFERENCE_PATH = Path(__file__).with_name("reference.json")
TOLERANCE = 1e-10  # relative; the far tails of a density are the least accurate


class Bath(NamedTuple):
    temperature: float
    rate: float


class Stroke(NamedTuple):
    log_ratio: float
    duration: float
    bath: Bath | None


class Cycle:
    """A case, with the attributes that `high_precision` reads."""

    def __init__(self, case):
        self.n, self.cycle_count, self.strokes = case["n"], case["cycles"], []
        for stroke_data in case["strokes"]:
            bath = (
                Bath(stroke_data["temperature"], stroke_data["rate"])
                if stroke_data["kind"] == "isotherm"
                else None
            )
            self.strokes.append(
                Stroke(mp.log(stroke_data["ratio"]), stroke_data.get("duration", 0), bath)
            )
        self.cold, self.hot = sorted({stroke.bath for stroke in self.strokes} - {None})
        self.total_duration = self.cycle_count * sum(stroke.duration for stroke in self.strokes)
        self.initial_temperature = high_precision.compute_steady_temperature(self)


@dataclass
class WeightedSum:
    """X = work × W + Σ heat[bath] × Q[bath], over all the cycles of a case."""

    cycle: Cycle
    work: float
    heat: dict

    def compute_cgf(self, z):
        return high_precision.compute_cgf(
            self.cycle, z, self.work, self.heat, self.cycle.cycle_count
        )

    @cached_property
    def cumulants(self):
        return high_precision.compute_cumulants(
            self.cycle, self.work, self.heat, self.cycle.cycle_count
        ).tolist()

    @cached_property
    def domain(self):
        return [
            high_precision.find_domain_endpoint(self.cycle, side, *self._weights)
            for side in (-1, 1)
        ]

    @property
    def _weights(self):
        return self.work, self.heat, self.cycle.cycle_count

    def compute_pdf_and_cdf(self, x):
        """Integrate along a ray from near the saddle point, where there is little cancellation."""
        mean, variance = self.cumulants[:2]
        end = self.domain[x > mean]
        inner, outer = 0, end
        for _ in range(12):  # any anchor gives the same integral, so a coarse bisection suffices
            anchor = (inner + outer) / 2
            is_past_saddle = (mp.diff(self.compute_cgf, anchor) - x) * end > 0
            inner, outer = (inner, anchor) if is_past_saddle else (anchor, outer)
        pdf, tail = high_precision.compute_density_and_tail(
            self.cycle, self.work, self.heat, x, anchor, variance**0.5, self.cycle.cycle_count, end
        )
        return pdf, 1 - tail if x > mean else tail

    def tabulate_distribution(self, points):
        values = [self.compute_pdf_and_cdf(x) for x in points]
        columns = dict(pdf=[pdf for pdf, _ in values], cdf=[cdf for _, cdf in values])
        return dict(mean=self.cumulants[0], variance=self.cumulants[1], x=points) | columns


def recompute_case(case):
    """Return ``case`` with every result recomputed."""
    cycle = Cycle(case)
    work, heat = WeightedSum(cycle, 1, {}), WeightedSum(cycle, 0, {cycle.hot: 1})
    mean_work, mean_heat = work.cumulants[0], heat.cumulants[0]
    power = WeightedSum(cycle, -1 / cycle.total_duration, {})
    zeta = WeightedSum(cycle, -1 / mean_heat, {cycle.hot: mean_work / mean_heat**2})

    def recompute_generating_value(point):
        heats = {cycle.hot: point["u_hot"], cycle.cold: point["u_cold"]}
        return point | dict(
            value=float(mp.exp(WeightedSum(cycle, point["s"], heats).compute_cgf(1)))
        )

    results = dict(
        start_temperature=float(cycle.initial_temperature),
        work_cumulants=work.cumulants,
        hot_heat_cumulants=heat.cumulants[:2],
        generating=[recompute_generating_value(point) for point in case["generating"]],
        power=power.tabulate_distribution(case["power"]["x"]),
        efficiency=zeta.tabulate_distribution(case["efficiency"]["x"])
        | dict(mean=0.0),  # by its definition
    )
    if "work_domain" in case:
        results["work_domain"] = work.domain
    if "power_tails" in case:
        points = (point["x"] for point in case["power_tails"])
        results["power_tails"] = [dict(x=x, pdf=power.compute_pdf_and_cdf(x)[0]) for x in points]
    return case | results


def iterate_differences(stored, recomputed, key_path=""):
    """Yield the key path and the relative difference of each number that differs."""
    if isinstance(stored, dict):
        for key in stored:
            yield from iterate_differences(
                stored[key], recomputed[key], f"{key_path} {key}".strip()
            )
    elif isinstance(stored, list):
        for pair in zip(stored, recomputed, strict=True):
            yield from iterate_differences(*pair, key_path)
    elif stored != recomputed:
        yield key_path, abs(stored - recomputed) / max(abs(stored), abs(recomputed))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--write", action="store_true", help="replace the stored results")
    write = parser.parse_args().write
    stored = json.loads(REFERENCE_PATH.read_text())
    recomputed = [recompute_case(case) for case in stored]
    if write:
        REFERENCE_PATH.write_text(json.dumps(recomputed, indent=1) + "\n")
        return
    errors_by_key = defaultdict(list)
    for key_path, error in iterate_differences(stored, recomputed):
        errors_by_key[key_path].append(error)
    print("Greatest relative difference from the stored values:")
    for key_path, errors in errors_by_key.items():
        print(f"  {key_path:<24}{max(errors):.0e}")
    if not all(error < TOLERANCE for errors in errors_by_key.values() for error in errors):
        raise SystemExit(f"Some values differ by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
