"""The curves, labels and argument checks of the plots of a `Cycle` and an `Oscillator`."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn.plot._labels import CycleSummary, get_line_style, make_legend_labels

from ..cases import BOLTZMANN, COLD, HOT, make_engine, make_otto_cycle


def get_curves(ax):
    return {line.get_label().lstrip("_"): line.get_xydata().T for line in ax.lines}


def test_fig1_shows_the_cycle():
    cycle = make_engine(period=5)
    diagram, work_parameter, theta = map(get_curves, plot.fig1(cycle).axes)
    r, jump, cold_theta = cycle.strokes[0].ratio, np.sqrt(2), cycle.initial_temperature
    corners = [
        [1, r, r * jump, jump],
        [cold_theta, cold_theta, cold_theta * jump, cold_theta * jump],
    ]
    assert_allclose(diagram["corners"], corners)
    assert diagram["$T_H$"][1, 0] == 600 and diagram["$T_C$"][1, 0] == 300
    t, plotted = work_parameter["stroke 3: isotherm"][:, 1:-1]
    assert_allclose(plotted, cycle.work_parameter(t))
    assert_allclose(theta["stroke 3: isotherm"][1], cold_theta * jump)


def test_fig2_has_every_line_of_the_caption():
    cycles = [make_engine(period, energy=BOLTZMANN) for period in (5, 20, 50)]
    power, efficiency = map(get_curves, plot.fig2(cycles).axes)
    assert len(power) == 4 and len(efficiency) == 6
    assert_allclose(power["mean power"][0], cycles[0].mean_power)
    lines = [
        efficiency[name][0, 0] for name in ("efficiency 0", "Carnot efficiency", "efficiency 1")
    ]
    assert_allclose(lines, np.array([0, 0.5, 1]) - (1 - np.sqrt(0.5)))
    for x, density in (list(power.values())[2], list(efficiency.values())[2]):
        assert np.trapezoid(density, x) == pytest.approx(1, abs=1e-4)


def test_user_supplied_axes_and_custom_cycle():
    figure, axes = plt.subplots(1, 3)
    cycle = ca.Cycle([ca.Drive(COLD, 4, lambda t: 1 + t / 4), ca.Isotherm(HOT, 3, 0.5)], n=2)
    assert plot.fig1(cycle, axes) is figure and all(ax.lines for ax in axes)
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="axes must hold 2 matplotlib axes, got 3"):
        plot.fig2(cycle, axes)
    with pytest.raises(ValueError, match="at least one Cycle"):
        plot.fig2([])


def get_visible_texts(ax):
    """Return every visible text of ``ax``, including its legends and secondary axes."""
    ax.get_figure(root=True).draw_without_rendering()
    return {text.get_text() for text in ax.findobj(Text) if text.get_visible()}


def get_legend_labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def get_secondary_axes(ax):
    return [child for child in ax.get_children() if hasattr(child, "set_functions")]


def get_line_positions(ax, name):
    return [xy[0, 0] for label, xy in get_curves(ax).items() if label.startswith(name)]


def test_fig1_labels_its_lines():
    diagram, _, theta = plot.fig1(make_engine(period=5)).axes
    baths = {"Hot bath, $T_H$", "Cold bath, $T_C$"}
    assert {*baths, *"ABCD"} <= get_visible_texts(diagram) and baths <= get_visible_texts(theta)
    for ax in (diagram, plot.protocol(make_engine())[0]):
        assert get_legend_labels(ax) == ["Cold stroke", "Quench", "Hot stroke"]
        for handle, line in zip(ax.get_legend().legend_handles, ax.lines, strict=False):
            assert handle.get_color() == line.get_color()
    strokes = [ca.Isotherm(ca.Bath(T, rate), 1, 1) for T, rate in ((1, 1), (2, 1), (3, 1), (3, 2))]
    assert get_legend_labels(plot.cycle_diagram(ca.Cycle(strokes))) == [
        "Cold stroke",
        "Bath at 2",
        "Hot stroke",
    ]


def test_the_top_scale_is_the_efficiency():
    ax = pickle.loads(pickle.dumps(plot.efficiency_density([make_engine(5), make_engine(20)])))
    assert {
        "0%",
        "Carnot",
        "100%",
        r"Efficiency $\eta + \zeta$, with mean $\eta$ = 29.3%",
    } <= get_visible_texts(ax)
    (scale,) = get_secondary_axes(ax)
    for name, value in (("efficiency 0", 0), ("Carnot", 0.5), ("efficiency 1", 1)):
        (zeta,) = get_line_positions(ax, name)
        pixel = ax.transData.transform((zeta, 0))[0]
        assert scale.transData.transform((value, 0))[0] == pytest.approx(pixel)


def test_engines_of_different_efficiency_share_no_scale():
    cycles = [ca.max_power_cycle(HOT, COLD, period=5, efficiency=eta) for eta in (0.1, 0.4)]
    incremental_ax = plot.efficiency_density(cycles[1], plot.efficiency_density(cycles[0]))
    for ax in (plot.efficiency_density(cycles), incremental_ax):
        assert not get_secondary_axes(ax)
        assert get_legend_labels(ax) == [r"Period 5, $\eta$ = 0.1", r"Period 5, $\eta$ = 0.4"]
        assert_allclose(get_line_positions(ax, "efficiency 0"), [-0.1, -0.4])
        assert_allclose(get_line_positions(ax, "Carnot"), [0.4, 0.1])
        for line in ax.lines:
            assert line.get_color() == plot.COLORS[line.get_label().endswith("0.4")]


def test_efficiency_scale_on_user_axes_is_kept_after_a_legend_call():
    ax = plt.subplots()[1]
    ax.plot([-1, 1], [0, 1], label="mine")
    plot.efficiency_scale(make_engine(contrast=9), ax)
    plot.efficiency_scale(make_engine(contrast=4), ax).legend()
    assert (
        get_legend_labels(ax) == ["mine"]
        and "Carnot" in get_visible_texts(ax)
        and len(get_secondary_axes(ax)) == 1
    )
    assert_allclose(get_line_positions(ax, "efficiency 0"), [-0.5])


def test_a_second_call_keeps_what_the_user_changed():
    ax = plot.power_density(make_engine(5))
    ax.lines[0].set(label="mine", color="pink")
    ax.set_xlabel("Output")
    ax.legend(title="Runs")
    plot.power_density(make_engine(5, n=2), ax)
    assert get_legend_labels(ax) == ["mine", "Period 5, $n$ = 2"] and {
        "Output",
        "Runs",
    } <= get_visible_texts(ax)
    assert [line.get_color() for line in ax.lines if "mine" in line.get_label()] == ["pink"] * 2
    ax.clear()
    assert get_legend_labels(plot.power_density(make_engine(20), ax)) == ["Period 20"]


def test_curves_can_be_added_to_an_unpickled_figure():
    cycle = make_engine(5)
    ramp = ca.Drive(COLD, 2, lambda t: 1 + t / 2)  # a lambda cannot be pickled
    unpicklable_cycle = ca.Cycle(
        [ramp, ca.Quench(1.4), ca.Isotherm(HOT, 2, 0.5), ca.Quench(1 / 1.4)]
    )
    for initial_cycle in (unpicklable_cycle, make_engine(20)):
        copy = pickle.loads(pickle.dumps(plot.fig2(initial_cycle)))
        plot.fig2(cycle, copy.axes)
        for ax, expected_ax in zip(copy.axes, plot.fig2([initial_cycle, cycle]).axes, strict=True):
            assert get_legend_labels(ax) == get_legend_labels(expected_ax) and len(
                get_secondary_axes(ax)
            ) == len(get_secondary_axes(expected_ax))
            assert len(ax.artists) == 1
            colors = [
                {line.get_label(): line.get_color() for line in panel.lines}
                for panel in (ax, expected_ax)
            ]
            assert colors[0] == colors[1] and len(ax.lines) == len(expected_ax.lines)


def test_each_line_has_its_symbol_in_the_texts():
    cycles = [make_engine(5, n=n) for n in (1, 2)]
    power, efficiency = plot.fig2(cycles).axes
    assert [text.get_text() for text in power.texts] == [r"$\overline{P}$"] * 2
    assert [text.get_position()[0] for text in power.texts] == [c.mean_power for c in cycles]
    assert [text.get_visible() for text in power.texts] == [True, False]  # they would overlap
    assert [text.get_text() for text in efficiency.texts] == ["$0$", r"$\eta_C$", "$1$"]


def test_any_two_cycles_get_distinct_labels():
    fast = ca.max_power_cycle(ca.Bath(600, 2), COLD, period=20)
    shifted = ca.Cycle([*make_engine().strokes[1:], make_engine().strokes[0]])
    for other, expected_suffix in [
        (make_engine(n=2), "$n$ = 2"),
        (make_engine(contrast=3), "$T$ = 300/900"),
        (fast, r"$\Gamma$ = 1/2"),
        (make_engine(period=20.01), "Period 20.01"),
        (shifted, "$T$ = 600/300"),
        (make_engine(), "no. 2"),
    ]:
        first, second = make_legend_labels(
            [CycleSummary.from_cycle(make_engine()), CycleSummary.from_cycle(other)]
        )
        assert first != second and second.endswith(expected_suffix)
    assert len({str(get_line_style(index)) for index in range(60)}) == 60


def test_a_cycle_that_consumes_work_has_only_a_power():
    strokes = [ca.Isotherm(COLD, 2, 0.5), ca.Isotherm(HOT, 2, 2)]
    for draw in (plot.fig2, plot.efficiency_density):
        with pytest.raises(ValueError, match=r"cycles\[1\] consumes work.*plot\.power_density"):
            draw([make_engine(), ca.Cycle(strokes)])
    with pytest.raises(ValueError, match="no density"):
        plot.fig2(make_otto_cycle())
    assert plt.get_fignums() == []
    assert get_line_positions(plot.power_density(ca.Cycle(strokes)), "mean power")[0] < 0


def test_any_collection_of_cycles_or_axes_is_accepted():
    cycles = [make_engine(5), make_engine(20)]
    for collection in (iter(cycles), np.array([cycles]), dict(enumerate(cycles))):
        assert get_legend_labels(plot.power_density(collection)) == ["Period 5", "Period 20"]
    figure = plt.figure()
    mosaic = figure.subfigures(1, 2)[0].subplot_mosaic("abc")
    assert plot.fig1(make_engine(), mosaic) is figure and all(ax.lines for ax in mosaic.values())
    with pytest.raises(TypeError, match="ax must be matplotlib axes, got <Figure"):
        plot.cycle_diagram(make_engine(), figure)
    with pytest.raises(TypeError, match=r"cycles must be a Cycle.*got 5"):
        plot.fig2(5)


@pytest.mark.parametrize("n", [1, 2])
def test_the_strip_shows_simulated_particles_in_their_trap(n):
    cycle, particle_count = make_engine(period=2, n=n), 2000
    axes = plot.stroke_strip(cycle, particles=particle_count).axes
    assert [ax.get_title() for ax in axes[::3]] == [
        "A → B\nTighten slowly",
        "D → A\nLoosen quickly",
    ]
    for ax, leg in zip(axes, cycle.legs, strict=True):
        _, (x, trap_energy), (_, mean), (position, energy) = get_curves(ax).values()
        stiffness = np.exp((n + 1) * (leg.start_log_work_parameter + leg.stroke.log_ratio))
        coefficient = cycle.initial_temperature * stiffness / (2 * n)
        assert_allclose(trap_energy, coefficient * x ** (2 * n))
        assert abs(energy.mean() - mean[0]) < 4 * energy.std() / np.sqrt(particle_count)
        potential = coefficient * position ** (2 * n)  # θ/2n on average, by equipartition
        assert abs(
            potential.mean() - leg.end_temperature / (2 * n)
        ) < 4 * potential.std() / np.sqrt(particle_count)


def test_stroke_strip_rejects_cycles_beyond_its_limits():
    with pytest.raises(ValueError, match="too narrow to draw"):
        plot.stroke_strip(make_engine(period=100))
    with pytest.raises(ValueError, match="oscillations × particles × n may be at most"):
        plot.stroke_strip(make_engine(period=500, n=20, contrast=1.01))
    with pytest.raises(ValueError, match="at most 8 strokes, got 12"):
        plot.stroke_strip(ca.Cycle(3 * make_engine().strokes))


@pytest.mark.parametrize(("periods", "switch"), [(3, None), (0, None), (1, 0.5)])
def test_fig1_and_the_strip_of_an_oscillator(periods, switch):
    quench_first_cycle = ca.Cycle([*make_engine(5).strokes[1:], make_engine(5).strokes[0]])
    oscillator = ca.Oscillator(quench_first_cycle, 3, quench_periods=periods, bath_switch=switch)
    diagram, lambda_ax, theta_ax = plot.fig1(oscillator).axes
    paths = [line.get_xydata() for line in diagram.lines[: len(oscillator.segments)]]
    assert_allclose([p[-1] for p in paths], np.roll([p[0] for p in paths], -1, axis=0), rtol=1e-7)
    assert len(get_curves(diagram)["corners"][0]) == 4
    for ax, exact in (
        (lambda_ax, oscillator.work_parameter),
        (theta_ax, oscillator.effective_temperature),
    ):
        t, plotted = get_curves(ax)["stroke 4: isotherm"]
        assert_allclose(plotted[1:-1], exact(t[1:-1]))
        assert t[-1] == pytest.approx(oscillator.period)
    for ax, path in zip(plot.stroke_strip(oscillator, particles=4000).axes, paths, strict=True):
        *_, (_, mean), (_, energy) = get_curves(ax).values()
        assert mean[0] == path[-1, 1]
        assert abs(energy.mean() - mean[0]) < 4 * energy.std() / np.sqrt(4000)


def test_an_open_oscillator_that_only_jumps():
    jump = ca.Oscillator(ca.Process([ca.Quench(2)], initial_temperature=1), 1, quench_periods=0)
    assert_allclose(get_curves(plot.cycle_diagram(jump))["corners"], [[1, 2], [1, 2.5]])
    assert len(plot.stroke_strip(jump).axes) == 1
    with pytest.raises(ValueError, match="frequency must be None"):
        plot.stroke_strip(jump, frequency=3)
    with pytest.raises(TypeError, match="an Oscillator of one"):
        plot.power_density(jump)


def test_fig2_of_an_oscillator_beside_the_theory():
    cycle = make_engine(5)
    oscillator = ca.Oscillator(cycle, frequency=3)
    power, efficiency = plot.fig2([cycle, oscillator]).axes
    assert get_legend_labels(power) == ["Period 5, weak damping", r"Period 15.2, $\omega$ = 3"]
    assert_allclose(
        get_line_positions(power, "mean power"), [cycle.mean_power, oscillator.mean_power]
    )
    assert_allclose(
        get_line_positions(efficiency, "efficiency 0"), [-cycle.efficiency, -oscillator.efficiency]
    )
    x, density = power.lines[1].get_xydata().T
    assert np.trapezoid(x * density, x) == pytest.approx(oscillator.mean_power, rel=0.01)
    summaries = [
        CycleSummary.from_cycle(ca.Oscillator(cycle, 3, bath_switch=fraction))
        for fraction in (None, 0.5)
    ]
    assert (
        make_legend_labels(summaries)[1] == f"{make_legend_labels(summaries)[0]}, bath switch 0.5"
    )
