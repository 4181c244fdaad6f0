"""reference.json against the script that recomputes it. Only the script checks every density."""

import copy
import subprocess
import sys

from .cases import REFERENCE_CASES, parametrize_reference_cases
from .recompute_reference import REFERENCE_PATH, TOLERANCE, iterate_differences, recompute_case


def slice_densities(case, points):
    """Return a copy of ``case`` with only the slice ``points`` of each density."""
    case = copy.deepcopy(case)
    for table in (case["power"], case["efficiency"]):
        table.update({key: table[key][points] for key in ("x", "pdf", "cdf")})
    if "power_tails" in case:
        case["power_tails"] = case["power_tails"][points]
    return case


def find_mismatched_keys(case):
    return {
        key_path
        for key_path, error in iterate_differences(case, recompute_case(case))
        if not error < TOLERANCE
    }


@parametrize_reference_cases
def test_all_but_the_densities(case):
    assert not find_mismatched_keys(slice_densities(case, slice(0)))


def test_one_point_of_each_density():
    assert not find_mismatched_keys(slice_densities(REFERENCE_CASES[1], slice(1, 2)))


def test_a_changed_value_is_detected():
    case = slice_densities(REFERENCE_CASES[0], slice(0))
    case["generating"][2]["value"] *= 1 + 1e-9
    case["work_domain"][0] *= 1 + 1e-9
    assert find_mismatched_keys(case) == {"generating value", "work_domain"}


def test_script_does_not_import_the_package():
    code = "import sys, tests.recompute_reference; sys.exit('curzon_ahlborn' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=REFERENCE_PATH.parents[1]).returncode == 0
    )
