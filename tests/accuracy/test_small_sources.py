"""Small and short sources at random places and times bring all of their heat."""

import math

import cases
import numpy as np
import pytest

BALL = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}


def in_space(shape, centre, size):
    """An expression around the `centre`, and its integral."""
    dim, offsets = len(centre), [f"({axis} - {place})" for axis, place in zip("xyz", centre, strict=False)]
    radius = f"sqrt({' + '.join(f'{offset}^2' for offset in offsets)})"
    return {
        "ball": (f"({radius} < {size})", BALL[dim] * size**dim),
        "shell": (f"({size / 2} < {radius} < {size})", BALL[dim] * size**dim * (1 - 0.5**dim)),
        "box": ("*".join(f"(abs{offset} < {size})" for offset in offsets), (2 * size) ** dim),
        "bell": (f"exp(-({radius}/{size})^2)", (math.sqrt(math.pi) * size) ** dim),
        "cone": (f"max(1 - {radius}/{size}, 0)", BALL[dim] * size**dim / (dim + 1)),
    }[shape]


def in_time(shape, middle, width):
    return {
        "switch": (f"(abs(t - {middle}) < {width})", 2 * width),
        "tent": (f"max(1 - abs(t - {middle})/{width}, 0)", width),
        "bell": (f"exp(-((t - {middle})/{width})^2)", math.sqrt(math.pi) * width),
    }[shape]


@pytest.mark.parametrize("seed", range(20))
def test_the_heat_arrives(seed):
    random = np.random.default_rng(seed)
    dim, on_surface = 2 + seed % 2, seed % 4 > 1
    centre, size = random.uniform(0.1, 0.9, dim - on_surface).tolist(), 10 ** random.uniform(-3, -1.8)
    place, volume = in_space(["ball", "shell", "box", "bell", "cone"][seed % 5], centre, size)
    middle, width = random.uniform(0.1, 0.9), 10 ** random.uniform(-4, -2)
    time, duration = in_time(["switch", "tent", "bell"][seed % 3], middle, width)
    heater = {"source": f"{place}*{time}/{volume * duration}"}
    tables = {"parts": {"bottom" if dim == 2 else "back": heater}} if on_surface else {"bulk": heater}
    steps = {"end": 1, "step": 0.25, "method": "radau2a-3"} | ({"tolerance": 0.01} if seed < 10 else {})
    result = cases.solve("square" if dim == 2 else "cube", **tables, time=steps, adapt=cases.FIXED)
    assert cases.heat(result)[-1] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("middle", [0.31, 0.5, 0.5007])
@pytest.mark.parametrize("source", ["bell", "tent", "function"])
def test_constant_euler_steps_are_cut_up_at_a_pulse(source, middle):
    """Also where the pulse sits on the end of a step."""
    pulse, duration = in_time("bell" if source == "function" else source, middle, 0.002)
    if source == "function":

        def pulse(x, t):
            return np.exp(-(((t - middle) / 0.002) ** 2)) + 0 * x[0]

    result = cases.solve(bulk={"source": pulse}, time={"end": 1, "step": 0.1}, adapt=cases.FIXED)
    assert cases.heat(result)[-1] == pytest.approx(duration, rel=0.01)
    assert set(np.arange(1, 11) / 10) <= set(result.column("time").round(12)) and len(result.history) < 400


@pytest.mark.parametrize("method", ["euler", "radau2a-3", "radau1a-2"])
@pytest.mark.parametrize(("source", "heat"), [("t % 0.3 < 0.1", 0.4), ("0 < t < 1", 1), ("t <= 0 or t >= 1", 0)])
def test_a_switch_at_the_start_or_the_end_counts_from_inside(source, heat, method):
    result = cases.solve(bulk={"source": source}, time={"end": 1, "step": 0.25, "method": method}, adapt=cases.FIXED)
    assert cases.heat(result)[-1] == pytest.approx(heat, abs=1e-8)
