"""No datum goes unseen in time."""

import math

import numpy as np
import pytest

from dynbc_petsc.expressions import compose, expression
from dynbc_petsc.expressions.schedule import Schedule
from dynbc_petsc.parallel.errors import InputError
from dynbc_petsc.problem.coefficient import as_coefficient

TABLES = {"power": ([1, 2, 2, 3, 4, 5], [0, 5, 1, 2, 3, 0]), "spike": ([0, 3.299, 3.3, 3.301, 10], [0, 1, 3, 1, 3])}
POINT = np.array([[0.3], [0.4]])


def coefficient(given):
    return expression(given, tables=TABLES) if isinstance(given, str) else as_coefficient(given, "f", "xyztu")


def schedule(given, start=0.0, end=10.0):
    return Schedule([coefficient(given)], ([0, 0], [1, 1]), start, end)


def steps(plan, wanted, end=10.0):
    times = [0.0]
    while times[-1] < end * (1 - 1e-12):
        times.append(times[-1] + plan.longest_step(times[-1], min(wanted, end - times[-1])))
    return np.array(times)


@pytest.mark.parametrize(("given", "jumps", "kinks"), [
    ("where(1 <= t % 4 < 2, 1e5, 0)*x", [1, 2, 5, 6, 9], []),
    ("sin(t) > 0", [math.pi, 2 * math.pi, 3 * math.pi], []),
    ("floor(t/3) + heaviside(t - 0.1) + sign(t^2 - 2)*y", [0.1, 2**0.5, 3, 6, 9], []),
    ("t % 0.7", 0.7 * np.arange(1, 15), []),
    ("t % 0.1 < 0.05", 0.05 * np.arange(1, 200), []),
    ("abs(t - 3.3) < 1e-9", [3.3 - 1e-9, 3.3 + 1e-9], []),
    ("x*min(t, 2) + abs(t - 7) + where(t < 5, t, 5)", [], [2, 5, 7]),
    ("abs(t % 4 - 2)", [], [2, 4, 6, 8]),
    ("where(t < 3, t % 1 < 0.5, 0)", [0.5, 1, 1.5, 2, 2.5], []),
    ("where(t > 2 and x < 0.5, u, 0)", [2], []),
    ("where(t > 1, log(t - 1) > 0, 0) + where(t > 5, min(sqrt(t - 5), 2), 0)", [2], [5, 9]),
    ("power(t)", [2], [1, 4, 5]),
    ("exp(-(x - power(2*t))^2)", [1], [0.5, 2, 2.5]),
    ("where(x < t/10, 1, 0) + (t > 0) + (t < 10) + (t == 4)", [], []),
    (lambda t: 1e5 * (1 <= t % 4 < 2), [1, 2, 5, 6, 9], []),
    (lambda x, t: np.sin(t) + x * (t > math.e), [math.e], []),
    (lambda x, t: 1.0 * (x < t / 10), [], []),
    (compose("a*b", a=lambda x: x, b=expression("t > 3")), [3], []),
])
def test_jumps_and_kinks_are_found_to_rounding(given, jumps, kinks):
    plan, function = schedule(given), coefficient(given)
    assert plan.jumps == pytest.approx(list(jumps), rel=1e-15, abs=0)
    assert plan.kinks == pytest.approx(kinks, rel=1e-15, abs=0)
    for time in plan.jumps:
        before, after = (function(POINT, time + side * 4 * math.ulp(time), np.ones(1)) for side in (-1, 1))
        assert abs(after - before) > 0.1


def test_a_jump_at_time_zero_is_found():
    assert schedule("heaviside(t) + ceil(t/3)", start=-1.0, end=2.3).jumps == [0]
    assert schedule("ceil(2*t - 1)", start=-0.3, end=0.3).jumps == pytest.approx([0], abs=1e-16)


def test_too_many_jumps_are_refused():
    with pytest.raises(InputError, match="more than 100,000 times"):
        schedule("t % 1e-5 < 5e-6")


@pytest.mark.parametrize("text", [
    "exp(-((t - c)/w)^2)",
    "300 + sin(t/s) - exp(-((t - c)/w)^2)",
    "1e6*x + exp(-((t - c)/w)^2)*(hypot(x - 0.3, y - 0.4) < 1e-3)*u",
    "5*y + exp(-((x - 0.3)^2 + (y - 0.4)^2)/1e-6 - (t - c)^2/w^2)",
    "max(0, 1 - abs(t - c)/w)",
    "tanh((t - c)/w*5 + 5) - tanh((t - c)/w*5 - 5)",
    "1/(1 + ((t - c)/w)^2)",
])
def test_pulses_at_random_times_are_not_stepped_over(text):
    generator = np.random.default_rng(len(text))
    for _ in range(4):
        unit = 10 ** generator.uniform(-6, 6)
        centre, width = unit * generator.uniform(1, 9), unit * 10 ** generator.uniform(-6, -2)
        plan = schedule(expression(text, {"c": centre, "w": width, "s": unit}), end=10 * unit)
        times = steps(plan, unit, 10 * unit)
        samples = np.concatenate([times, times[:-1] + np.diff(times) / 3, times[:-1] + np.diff(times) * 2 / 3])
        assert np.abs(samples - centre).min() < 1.2 * width
        assert len(times) < 30


@pytest.mark.parametrize("given", ["spike(t)", lambda x, t: x * np.exp(-(((t - 3.3) / 0.001) ** 2))])
def test_spikes_of_tables_and_python_functions_are_not_stepped_over(given):
    times = steps(schedule(given), 1.0)
    assert np.abs(times - 3.3).min() < 0.002 and len(times) < 30


@pytest.mark.parametrize("given", [
    "x*sin(t) + t^2", "exp(-t)", "1 + 1e-9*sin(1000*t) + t", "exp(-((x - 0.1 - 0.08*t)^2 + y^2)/1e-4)",
    "hypot(x - 0.5 - cos(t)/4, y - 0.5 - sin(t)/4) < 0.01", "where(x < t/10, 1, 0)", "x*y*cos(pi*t*x)",
    lambda x, t: x * np.sin(t),
])
def test_smooth_and_moving_data_leave_the_step_alone(given):
    plan = schedule(given)
    assert all(plan.longest_step(t, 0.5) == 0.5 for t in np.linspace(0, 9.5, 23))


def test_steps_end_at_jumps():
    assert steps(schedule("1 <= t % 4 < 2"), 100.0) == pytest.approx([0, 1, 2, 5, 6, 9, 10])
