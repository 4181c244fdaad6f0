"""What the live engine computes in a browser, against the package."""

import itertools

import numpy as np
import pytest
from scipy import stats

import curzon_ahlborn as ca
from curzon_ahlborn.notebook import LiveEngine
from curzon_ahlborn.notebook import live as sliders
from curzon_ahlborn.notebook.player import read_assets
from curzon_ahlborn.protocol.ramps import compute_thermal_frequency
from tests.cases import BOLTZMANN, COLD, HOT

HOTTEST, COOLEST = ca.Bath(1200, HOT.rate), ca.Bath(330, HOT.rate)
SIMULATE_SCRIPT = """(run) => {
  run.runWarmUp(() => true);
  run.runBackground(20000, () => true);
  return summarizeRun(run);
}"""
# The means that an infinite run in a harmonic trap would give, with no sampling error. The motion
# is linear and the work quadratic, so particles whose sums of x², xv and v² are the ensemble's
# means also sum to its mean work and heat. Before each kick those sums are put into two
# particles, and a third takes a kick of exactly one standard deviation. A fourth, at rest, only
# marks the moment.
EXACT_MEANS_SCRIPT = """(run) => {
  const particles = [[0, 0], [1, 0], [0, 1], [0, 0]].map(([x, v]) => ({ x, v }));
  const sum = (of) => particles.reduce((total, particle) => total + of(particle), 0);
  let calls = 0;
  const normal = () => {
    if (calls++ % 4 === 0) {
      const [xx, xv, vv] = [sum((p) => p.x ** 2), sum((p) => p.x * p.v), sum((p) => p.v ** 2)];
      Object.assign(particles[1], { x: Math.sqrt(xx), v: xv / Math.sqrt(xx) });
      Object.assign(particles[2], { x: 0, v: Math.sqrt(vv - xv ** 2 / xx) });
      Object.assign(particles[3], { x: 0, v: 0 });
    }
    return Number(calls % 4 === 0);
  };
  for (let cycle = 0; cycle <= run.warmUpCycles && !run.fault; cycle++) {
    for (const particle of particles) particle.work = particle.heat = 0;
    for (const part of run.background.parts) advanceParticles(particles, 1, part, { normal });
  }
  const power = sum((p) => run.computePower(p));
  const heat = sum((p) => run.divideByPeriod(p.heat));
  return [run.fault, power, heat, MAX_CYCLES];
}"""
SLIDER_VALUES = (
    sliders._TEMPERATURE_RATIOS,
    sliders._PERIODS,
    sliders._FREQUENCY_RATIOS,
    sliders._QUENCH_PERIODS,
)
CORNERS = list(itertools.product(*((min(stops), max(stops)) for stops in SLIDER_VALUES)))
_rng = np.random.default_rng(24)
RANDOM = [tuple(float(_rng.choice(stops)) for stops in SLIDER_VALUES) for _ in range(12)]
PHASE_SENSITIVE = [(2, 3, 100, 0), (4, 1, 50, 0.2)]  # Chapter 7's, and the worst on the sliders


@pytest.fixture(scope="module")
def compute(browser):
    """Apply a JavaScript function to the `Run` of a setting."""

    def compute(function, hot, n, period, ratio=15, quench=2, cold=COLD):
        setting = {"n": n, "period": period, "ratio": ratio, "quench": quench}
        setting |= {"hot": hot.temperature, "hotRate": hot.rate}
        setting |= {"cold": cold.temperature, "coldRate": cold.rate}
        setting["orbits"] = {str(n): compute_thermal_frequency(n)}
        return page.evaluate(f"(setting) => ({function})(new Run(setting, 1))", setting)

    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.add_script_tag(content=read_assets([*sliders.PHYSICS_SCRIPTS, "report.js"], ".js"))
        yield compute


@pytest.mark.parametrize(
    ("hot", "cold", "n", "period"),
    [
        (HOT, COLD, 1, 5),
        (HOT, COLD, 2, 20),
        (COOLEST, COLD, 4, 1),
        (HOTTEST, COLD, 1, 1),
        (HOTTEST, COLD, 3, 20),
        (ca.Bath(500 * BOLTZMANN, 300), ca.Bath(295 * BOLTZMANN, 2000), 1, 0.1),
    ],
)
def test_the_curve_is_the_package_s(compute, hot, cold, n, period):
    actual = compute("(run) => computeTheory(run.protocol)", hot, n, period, cold=cold)
    cycle = ca.max_power_cycle(hot, cold, n, period=period)
    exact = ca.power_distribution(cycle)
    expected = {"mean": exact.mean(), "spread": exact.std(), "consuming": exact.cdf(0)}
    expected |= {"efficiency": cycle.efficiency, "carnot": ca.carnot_efficiency(hot, cold)}
    assert {name: actual[name] for name in expected} == pytest.approx(expected, rel=1e-5, abs=0)
    power, density = np.array(actual["curve"])[::8].T
    assert abs(density - exact.pdf(power)).max() < 1e-4 * density.max()


@pytest.mark.parametrize(
    ("temperature_ratio", "period", "ratio", "quench"), [*CORNERS, *RANDOM, *PHASE_SENSITIVE]
)
def test_the_step_s_error_is_below_that_of_the_longest_run(
    compute, temperature_ratio, period, ratio, quench
):
    hot = ca.Bath(temperature_ratio * COLD.temperature, HOT.rate)
    fault, power, heat, cycles = compute(EXACT_MEANS_SCRIPT, hot, 1, period, ratio, quench)
    assert fault is None
    exact = ca.Oscillator(ca.max_power_cycle(hot, COLD, period=period), ratio * hot.rate, quench)
    for actual, weights in ((power, (-1, {})), (heat, (0, {hot: 1}))):
        mean, variance = ca.cumulants(exact, 2, *weights)
        assert abs(actual * period - mean) < 0.5 * np.sqrt(variance / cycles)


@pytest.mark.parametrize(
    ("hot", "period", "ratio", "quench", "theory_holds"),
    [
        (HOT, 5, 15, 2, True),
        (HOT, 5, 15, 0, False),
        (HOT, 5, 1, 1, False),
        (HOTTEST, 1, 0.5, 0.1, False),
    ],
)
def test_a_harmonic_trap_gives_the_exact_distribution(
    compute, hot, period, ratio, quench, theory_holds
):
    actual = compute(SIMULATE_SCRIPT, hot, 1, period, ratio, quench)
    cycle = ca.max_power_cycle(hot, COLD, period=period)

    def compute_z_scores(engine):
        work = ca.work_distribution(engine)
        exact = {"mean": -work.mean() / period, "spread": work.std() / period}
        exact["consuming"] = work.sf(0)
        if actual["efficiency"] and engine.mean_work < 0:
            exact["efficiency"] = engine.efficiency
        return [abs(actual[name]["value"] - exact[name]) / actual[name]["error"] for name in exact]

    assert max(compute_z_scores(ca.Oscillator(cycle, ratio * hot.rate, quench))) < 4
    assert (max(compute_z_scores(cycle)) < 4) == theory_holds


@pytest.mark.parametrize(("n", "ratio", "quench"), [(2, 5, 0), (4, 1, 0.5)])
def test_a_steeper_trap_agrees_with_simulate_langevin(compute, n, ratio, quench):
    actual = compute(SIMULATE_SCRIPT, HOT, n, 5, ratio, quench)
    other = LiveEngine(HOT, COLD, n, period=5, omega_over_gamma=ratio, quench_periods=quench, rng=1)
    mean, mean_error = actual["mean"].values()
    spread, spread_error = actual["spread"].values()
    squares = (other.power - other.power.mean()) ** 2
    assert abs(mean - other.power.mean()) < 4 * np.hypot(mean_error, stats.sem(other.power))
    error = np.hypot(2 * spread * spread_error, stats.sem(squares))
    assert abs(spread**2 - squares.mean()) < 4 * error
    assert other.cycle.mean_power - mean > 4 * mean_error  # the theory could not stand in


def test_a_steeper_trap_with_slow_quenches_gives_the_theory(compute):
    actual = compute(SIMULATE_SCRIPT, HOTTEST, 2, 2, 15, 2)
    cycle = ca.max_power_cycle(HOTTEST, COLD, 2, period=2)
    for name, exact in (("mean", cycle.mean_power), ("efficiency", cycle.efficiency)):
        assert abs(actual[name]["value"] - exact) < 4 * actual[name]["error"]
    assert actual["reliable"]


def test_the_efficiency_s_error_is_the_exact_one(compute):
    error = compute(SIMULATE_SCRIPT, HOT, 1, 5, 5, 1)["efficiency"]["error"]
    particle = ca.Oscillator(ca.max_power_cycle(HOT, COLD, period=5), 5 * HOT.rate, 1)
    eta = particle.efficiency
    variance = ca.cumulants(particle, 2, 1, {HOT: eta}, cycles=500)[1]  # of W + ηQ, in one particle
    exact = np.sqrt(variance * 40) / (20_000 * -particle.mean_work / eta)
    assert error == pytest.approx(exact, rel=3 / np.sqrt(2 * 39))  # from 40 particles


def test_the_error_allows_for_a_particle_s_memory(compute):
    """In a short cycle the works of neighbours cancel, and the plain standard error is far off."""
    error = compute(SIMULATE_SCRIPT, COOLEST, 1, 1, 5, 1)["mean"]["error"]
    particle = ca.Oscillator(ca.max_power_cycle(COOLEST, COLD, period=1), 5 * HOT.rate, 1)
    exact = np.sqrt(ca.cumulants(particle, order=2, cycles=500)[1] * 40) / 20_000
    assert error == pytest.approx(exact, rel=3 / np.sqrt(2 * 39))  # from 40 particles


def test_it_finds_the_resonances_that_the_oscillator_refuses(compute):
    cycle, refused = ca.max_power_cycle(HOTTEST, COLD, period=1), []
    for ratio in (1, 1.5, 2, 3.25, 5, 6.5):
        try:
            ca.Oscillator(cycle, ratio * HOT.rate, 0)
        except ValueError:
            refused.append(ratio)
        fault = compute("(run) => run.fault", HOTTEST, 1, 1, ratio, 0)
        assert (fault == "resonance") == (ratio in refused)
    assert refused


def test_it_refuses_a_runaway_and_a_cycle_of_too_many_steps(compute):
    assert compute("(run) => run.fault", HOTTEST, 4, 1, quench=0) == "runaway"
    assert compute("(run) => run.fault", HOT, 1, 150) == "stiff"


def test_it_gives_no_efficiency_until_the_heat_is_known(compute):
    assert compute(SIMULATE_SCRIPT, COOLEST, 1, 1, 5, 1)["efficiency"] is None


def test_it_gives_no_error_where_the_energy_has_a_heavy_tail(compute):
    assert not compute(SIMULATE_SCRIPT, HOT, 4, 1, 3, 0)["reliable"]


@pytest.mark.parametrize(
    ("fraction", "error", "expected_text"),
    [
        (0.99, 0.011, "holds: the efficiency is within 2% of its prediction, and the mean power"),
        (0.99, 0.011, "the mean power within 5%."),
        (0.88, 0.041, "No verdict yet: the mean power is only known to be within 25%"),
        (0.88, 0.02, "fails: the mean power is 12% ± 2% below its prediction."),
        (1.03, 0.005, "nearly holds"),
    ],
)
def test_the_verdict_says_how_well_the_agreement_is_known(compute, fraction, error, expected_text):
    script = f"""(run) => {{
      const theory = computeTheory(run.protocol);
      const makeEstimate = (key, fraction, error) => ({{
        value: fraction * theory[key],
        error: error * theory[key],
      }});
      const mean = makeEstimate("mean", {fraction}, {error});
      const summary = {{ reliable: true, mean, efficiency: makeEstimate("efficiency", 1, 0.005) }};
      return computeVerdict(summary, theory, {{}}).join(" ");
    }}"""
    assert expected_text in " ".join(compute(script, HOT, 1, 5).split())
