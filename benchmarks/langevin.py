"""Eq. 2 for n = 2: the same strokes and time steps in numba, NumPy and diffrax."""

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy import stats

import curzon_ahlborn as ca
from curzon_ahlborn.protocol.ramps import evaluate_smoothstep
from curzon_ahlborn.simulation import _random
from curzon_ahlborn.simulation._baoab import build_baoab_stages
from curzon_ahlborn.simulation._request import validate_request

from .harness import Target, limit_threads, make_cycle, print_table, time_implementations

jax.config.update("jax_enable_x64", True)

CYCLE, FREQUENCY, QUENCH_PERIODS = make_cycle(n=2, period=5), 30, 3
STAGES = build_baoab_stages(
    validate_request(CYCLE, 1, 1, 0, 2, None, None), FREQUENCY, QUENCH_PERIODS, 50
)
STEP_COUNT = sum(stage.step_count for stage in STAGES)
ENERGY_UNIT = CYCLE.initial_temperature
PEER_TRAJECTORY_COUNT = 16_384  # small enough for NumPy's arrays to stay in the cache
BLOCK_SIZE = 256  # particles that the plain numba loop steps together


def simulate_with_package() -> np.ndarray:
    return ca.simulate_langevin(
        CYCLE, FREQUENCY, QUENCH_PERIODS, 100_000, rng=1, progress=False
    ).work


def sample_equilibrium(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    x = stats.gennorm(4, scale=np.sqrt(2)).rvs(PEER_TRAJECTORY_COUNT, random_state=rng)
    return x, rng.standard_normal(PEER_TRAJECTORY_COUNT)


def simulate_with_numpy() -> np.ndarray:
    """Run BAOAB in place, with NumPy's fastest generator and adjacent half kicks merged."""
    rng = np.random.Generator(np.random.SFC64(1))
    x, v = sample_equilibrium(rng)
    work, force, scratch = np.zeros((3, PEER_TRAJECTORY_COUNT))
    for stage in STAGES:
        k, (step, loss, noise) = (
            stage.compute_stiffness(np.arange(stage.step_count + 1)),
            stage.compute_coefficients(),
        )
        half_step = step / 2
        kicks = np.concatenate([k[:1], 2 * k[1:-1], k[-1:]]) * half_step**2
        weights = np.convolve(np.diff(k), [1, 1]) / 8
        if not noise:
            work -= v**2 / 2 + k[0] * x**4 / 4
        v *= half_step  # now the distance drifted in half a step
        for j in range(stage.step_count + 1):
            np.multiply(x, x, out=force)
            if noise:
                np.multiply(force, force, out=scratch)
                scratch *= weights[j]
                work += scratch
            force *= x
            force *= kicks[j]
            v -= force
            if j == stage.step_count:
                break
            x += v
            if noise:
                rng.standard_normal(out=scratch)
                scratch *= noise * half_step
                v *= 1 - loss
                v += scratch
            x += v
        v /= half_step
        if not noise:
            work += v**2 / 2 + k[-1] * x**4 / 4
    return ENERGY_UNIT * work


@numba.njit(fastmath=True, error_model="numpy")
def _integrate_stage(rng, k, step, loss, noise, x, v, work):
    half_step, z = step / 2, np.zeros(BLOCK_SIZE, np.float32)
    for first in range(0, x.size, BLOCK_SIZE):
        xs, vs, ws = (
            x[first : first + BLOCK_SIZE],
            v[first : first + BLOCK_SIZE],
            work[first : first + BLOCK_SIZE],
        )
        for j in range(k.size - 1):
            kick_before, kick_after, weight = (
                half_step * k[j],
                half_step * k[j + 1],
                (k[j + 1] - k[j]) / 8,
            )
            if noise > 0:
                for i in range(BLOCK_SIZE):
                    z[i] = rng.standard_normal()
            for i in range(BLOCK_SIZE):
                start = xs[i]
                kicked = vs[i] - kick_before * start**3
                thermalized = (1 - loss) * kicked + noise * z[i]
                end = start + half_step * (kicked + thermalized)
                xs[i], vs[i] = end, thermalized - kick_after * end**3
                ws[i] += weight * (start**4 + end**4)


def simulate_with_numba() -> np.ndarray:
    """Run BAOAB in plain numba, with NumPy's fastest generator and fastmath.

    The variates are drawn in a loop of their own, so that the step can vectorise, and the
    particles go in blocks that stay in the cache. Single precision would slow this generator.
    """
    rng = np.random.Generator(np.random.SFC64(3))
    (x, v), work = sample_equilibrium(rng), np.zeros(PEER_TRAJECTORY_COUNT)
    for stage in STAGES:
        k = stage.compute_stiffness(np.arange(stage.step_count + 1))
        _integrate_stage(rng, k, *stage.compute_coefficients(), x, v, work)
    return ENERGY_UNIT * work


class _VelocityNoiseTerm(diffrax.AbstractTerm):
    """A random force on the velocity alone, so that no variates are wasted."""

    path: diffrax.AbstractPath
    amplitude: float

    def vf(self, t, y, args):
        return self.amplitude

    def contr(self, t0, t1, **options):
        return self.path.evaluate(t0, t1, **options)

    def prod(self, vf, control):
        return jnp.zeros_like(control), vf * control, jnp.zeros_like(control)


@jax.jit
def _integrate_with_heun(x, v):
    state = x, v, jnp.zeros_like(x)
    for stage, key in zip(STAGES, jax.random.split(jax.random.key(1), len(STAGES)), strict=True):
        leg, bath, end = stage.leg, stage.leg.stroke.bath, stage.duration * stage.time_scale
        gamma = stage.damping / stage.time_scale

        def compute_stiffness(t, leg=leg, end=end):
            fraction = t / end if leg.stroke.bath else evaluate_smoothstep(t / end)
            return jnp.exp(3 * (leg.start_log_work_parameter + leg.stroke.log_ratio * fraction))

        def compute_drift(t, y, args, compute_stiffness=compute_stiffness, gamma=gamma):
            (x, v, _), (k, rate) = y, jax.value_and_grad(compute_stiffness)(t)
            return v, -k * x**3 - gamma * v, rate * x**4 / 4

        terms = diffrax.ODETerm(compute_drift)
        if bath:
            path = diffrax.UnsafeBrownianPath(x.shape, key)
            amplitude = (2 * gamma * bath.temperature / ENERGY_UNIT) ** 0.5
            terms = diffrax.MultiTerm(terms, _VelocityNoiseTerm(path, amplitude))
        options = {"max_steps": None, "adjoint": diffrax.ForwardMode()}
        solution = diffrax.diffeqsolve(
            terms, diffrax.Heun(), 0, end, end / stage.step_count, state, **options
        )
        state = tuple(y[-1] for y in solution.ys)
    return state[2]


def simulate_with_diffrax() -> np.ndarray:
    """Run Heun's method, which has the same weak order as BAOAB for additive noise."""
    return ENERGY_UNIT * np.asarray(
        _integrate_with_heun(*sample_equilibrium(np.random.default_rng(2)))
    )


def generate_normal_variates(variate_count: int = 10**6 * _random.BLOCK_SIZE) -> int:
    _draw_normal_blocks(
        _random.create_streams(np.random.SeedSequence(1), 1)[0], variate_count // _random.BLOCK_SIZE
    )
    return variate_count


@numba.njit
def _draw_normal_blocks(state, block_count):
    out = np.empty(_random.BLOCK_SIZE, np.float32)
    for _ in range(block_count):
        _random.fill_normal(state, out)


def run_benchmark() -> list[Target]:
    one_core_name, two_core_name, numpy_name = (
        "Ours, one core",
        "Ours, two cores",
        "NumPy in place, one core",
    )
    numba_name = "Plain numba with a NumPy Generator, one core"
    results = time_implementations(
        {
            one_core_name: limit_threads(1, simulate_with_package),
            two_core_name: limit_threads(2, simulate_with_package),
            numba_name: simulate_with_numba,
            numpy_name: simulate_with_numpy,
            "diffrax, all cores": simulate_with_diffrax,
            "variates": generate_normal_variates,
        }
    )
    seconds, variate_count = results.pop("variates")
    cost = {name: 1e9 * time / (STEP_COUNT * work.size) for name, (time, work) in results.items()}
    rows, reference = [], results[one_core_name][1]
    for name, (_, work) in results.items():
        if stats.ttest_ind(work, reference).pvalue < 1e-4:
            raise SystemExit(f"{name} disagrees with our mean work.")
        mean = f"{work.mean():.1f} ± {stats.sem(work):.1f}".replace("-", "−")
        rows.append([name, f"{cost[name]:.2f}", f"{cost[name] / cost[one_core_name]:.2f}", mean])
    variate_cost = 1e9 * seconds / variate_count
    rows.append(
        [
            "Our normal variates alone",
            f"{variate_cost:.2f}",
            f"{variate_cost / cost[one_core_name]:.2f}",
            "",
        ]
    )
    header = ["Method", "ns per particle-step", "Time over ours on one core", "Mean work"]
    print_table("Langevin equation", header, rows)
    return [
        ("Langevin on one core, against plain numba", cost[numba_name] / cost[one_core_name], 2),
        ("Langevin on one core, against NumPy", cost[numpy_name] / cost[one_core_name], 5),
        ("Langevin on two cores, against NumPy", cost[numpy_name] / cost[two_core_name], 8),
    ]
