"""The transient cases on which the method was developed."""

from .case import Case, decades, fifths
from .series import film_heated_slab, quenched_ball, swinging_end
from .stationary import WALLS

START = 'solution.initial = "answer"\n'
PULSES = {5.0: 1e5, 6.0: -1e5, 15.0: 1e5, 16.0: -1e5}
SLAB = film_heated_slab(0.02, 15, 3.8e6, 100, 293.15, PULSES)

TRANSIENT = [
    Case("cooling coated square", START + """
        mesh.shape = "square"
        constants.answer = "exp(-2*pi^2*t)*cos(pi*x)*cos(pi*y)"
        surface.diffusion = 2
        time.end = 0.1
        output.probes = [[0.1, 0.2]]""", decades(1e-2)),
    Case("swinging end, SI", """
        mesh = {shape = "square", scale = 0.1}
        bulk = {diffusion = 35, capacity = "7200*440.5"}
        surface.type = "flux"
        surface.parts = {left.type = "dirichlet", right = {type = "dirichlet", value = "100*sin(pi*t/40)"}}
        time.end = 32
        output.probes = [[0.08, 0.05]]""", decades(1.0), swinging_end(0.1, 35 / (7200 * 440.5), 100, 0.0785398163397)),
    Case("pulsed film, SI", """
        mesh = {shape = "square", scale = 0.02}
        bulk = {diffusion = 15, capacity = 3.8e6}
        surface.type = "flux"
        surface.parts.left = {type = "dynamic", capacity = 100, diffusion = 0.01, source = "1e5*(5 <= t % 10 < 6)"}
        solution.initial = 293.15
        time.end = 20
        output.probes = [[0, 0.01]]""", fifths(0.5), SLAB, tuple(PULSES)),
    Case("sudden hot wall", """
        mesh.shape = "square"
        constants.answer = "erfc(x/sqrt(4*t)) + erfc((2 - x)/sqrt(4*t)) - erfc((2 + x)/sqrt(4*t))"
        surface.parts = {left = {type = "dirichlet", value = 1}, right.type = "flux"}
        time.end = 0.1
        output.probes = [[0.05, 0.5]]""", fifths(2e-2)),
    Case("travelling spot", WALLS + START + """
        mesh.shape = "square"
        constants.X = "(x - 0.2 - 0.6*t)/0.06"
        constants.Y = "(y - 0.45)/0.06"
        constants.answer = "exp(-X^2 - Y^2)"
        bulk = {diffusion = 0.0036, source = "(20*X + 4 - 4*X^2 - 4*Y^2)*answer"}
        time.end = 1
        output.probes = [[0.6, 0.47]]""", fifths(2e-2)),
    Case("ripple in kelvin", START + """
        mesh.shape = "square"
        constants.answer = "293 + sin(20*t)/4"
        bulk.source = "5*cos(20*t)"
        surface.source = "5*cos(20*t)"
        time.end = 1
        output.probes = [[0.5, 0.5]]""", decades(1e-2)),
    Case("growth from 10⁻⁹", START + """
        mesh.shape = "square"
        constants.answer = "1/(1 + 1e9*exp(-t))"
        bulk.source = "u*(1 - u)"
        surface.source = "u*(1 - u)"
        time.end = 25
        output.probes = [[0.5, 0.5]]""", decades(1e-2)),
    Case("bistable front", WALLS + START + """
        mesh = {shape = "square", scale = 30}
        constants.answer = "1/(1 + exp((0.8*x + 0.6*y - 10)/sqrt(2) - 0.3*t))"
        bulk.source = "u*(1 - u)*(u - 0.2)"
        time.end = 20
        output.probes = [[12, 12]]""", fifths(2e-2)),
    Case("material by temperature", """
        mesh = {shape = "square", scale = 8}
        constants.rise = "2*sqrt(t/pi)*exp(-x^2/(4*t)) - x*erfc(x/sqrt(4*t))"
        constants.answer = "2*(sqrt(1 + rise) - 1)"
        bulk = {diffusion = "1 + u/2", capacity = "1 + u/2"}
        surface = {type = "flux", parts.left.value = 1}
        time.end = 1
        output.probes = [[0, 4]]""", fifths(2e-2)),
    Case("spreading cloud, 10²²", WALLS + START + """
        mesh.shape = "cube"
        constants.age = "t + 0.004"
        constants.s = "(x - 0.4)^2 + (y - 0.5)^2 + (z - 0.45)^2"
        constants.answer = "1e22*(0.004/age)^1.5*exp(-s/(4*age))"
        time.end = 0.02
        output.probes = [[0.4, 0.5, 0.45]]""", (5e20, 1.5e20, 5e19)),
    Case("quenched ball, SI", """
        mesh = {shape = "ball", scale = 0.01}
        bulk = {diffusion = 40, capacity = 4e6}
        surface = {type = "dirichlet", value = 300}
        solution.initial = 1100
        time.end = 5
        output.probes = [[0, 0, 0]]""", (80, 40, 20), quenched_ball(0.01, 1e-5, 1100, 300)),
]
