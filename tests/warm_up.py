"""Fill the bytecode and numba caches once, so that the test workers do not each compile them."""

import subprocess
import sys
from importlib import import_module

TEST_DEPENDENCIES = (
    "bs4, fontTools.subset, hypothesis, ipykernel.debugger, ipykernel.kernelapp, nbval.plugin, "
    "playwright.sync_api, sphinx.application"
)

if __name__ == "__main__":
    with subprocess.Popen([sys.executable, "-c", f"import {TEST_DEPENDENCIES}"]):
        import curzon_ahlborn as ca

        for name in ("curzon_ahlborn.notebook", "pandas"):
            import_module(name)
        cycle = ca.max_power_cycle(ca.Bath(600, 1.2), ca.Bath(300, 1), period=5)
        ca.simulate_energy(cycle, trajectories=1)
        ca.simulate_langevin(
            cycle, frequency=30, trajectories=100
        )  # enough to run its time-step check
        for friction, mass in (2e-8, None), (1e-9, 1e-11):  # a bead, and an oscillator
            engine = ca.Apparatus([0, 0.1], [1e-6, 3e-6], 300, friction, mass)
            options = {"trajectories": 1, "cycles": 20, "sample_rate_hz": 1000, "rng": 1}
            run = ca.simulate_langevin(engine, **options).paths
            ca.calibrate(engine, run.time, run.position[0], strict=False).measure()
