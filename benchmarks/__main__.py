"""Print the tables of book/performance.md. The exit status is 1 if a target is missed."""

import os
import platform
import sys
from importlib.metadata import version

from . import (
    apparatus,
    calibrate,
    distributions,
    energy,
    langevin,
    levitated,
    optimum,
    oscillator,
    overdamped,
    ratio,
    scaling,
)
from .harness import print_table


def main() -> int:
    packages = ("numpy", "scipy", "numba", "jax", "diffrax", "pyfeng", "langesim")
    packages += ("StochasticForceInference", "statsmodels")
    print(f"{platform.platform()}, {os.process_cpu_count()} cores,")
    print(f"Python {platform.python_version()},")
    print(", ".join(f"{name} {version(name)}" for name in packages) + ".")
    modules = langevin, overdamped, energy, distributions, oscillator, ratio, apparatus, optimum
    modules += calibrate, levitated
    targets = [target for module in modules for target in module.run_benchmark()]
    scaling.run_benchmark()
    rows = [
        [name, f"{speedup:.1f}", f"{min_speedup:g}", "yes" if speedup >= min_speedup else "**no**"]
        for name, speedup, min_speedup in targets
    ]
    print_table("Targets", ["Comparison", "Times faster", "Target", "Met"], rows)
    return int(any(speedup < min_speedup for _, speedup, min_speedup in targets))


if __name__ == "__main__":
    sys.exit(main())
