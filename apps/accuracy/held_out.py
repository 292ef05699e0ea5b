"""Cases that were written after the method was fixed. Do not tune it on them."""

import numpy as np
from scipy import special
from scipy.optimize import brentq

from .case import Case, decades, fifths
from .stationary import WALLS
from .transient import START


def _radii(x: np.ndarray) -> np.ndarray:
    return np.linalg.norm(x, axis=0)


def _catalyst(x: np.ndarray, t: float) -> np.ndarray:
    return 1e-9 * special.i0e(_radii(x) / 2e-5) / special.i0e(50) * np.exp(_radii(x) / 2e-5 - 50)


def _cooled_rod():
    """A disk of radius 0.02 from 900 K, with the Biot number 2 towards 300 K and the diffusivity 5e-6."""
    brackets = zip([1e-9, *special.jn_zeros(1, 79)], special.jn_zeros(0, 80), strict=True)
    waves = np.array([brentq(lambda m: m * special.j1(m) - 2 * special.j0(m), *each) for each in brackets])
    amplitudes = 2 * special.j1(waves) / (waves * (special.j0(waves) ** 2 + special.j1(waves) ** 2))
    grid = np.linspace(0, 1.1, 4001)
    modes = special.j0(np.outer(grid, waves)) * amplitudes
    return lambda x, t: 300 + 600 * np.interp(_radii(x) / 0.02, grid, modes @ np.exp(-(waves**2) * t / 80))


HELD_OUT = [
    Case("crack tip", """
        mesh.shape = "square"
        constants.r = "hypot(x - 0.5, y)"
        constants.answer = "sqrt(max(r - (x - 0.5), 0)/2)"
        surface = {type = "dirichlet", value = "answer", parts.right = {type = "flux", value = "-answer/(2*r)"}}
        output.probes = [[0.49, 0.01], [0.5, 0.5]]""", decades(1e-2)),
    Case("catalyst pellet, 10⁻⁹", """
        mesh = {shape = "disk", scale = 1e-3}
        bulk = {diffusion = 4e-10, reaction = 1}
        surface = {type = "dirichlet", value = 1e-9}
        output.probes = [[0.00098, 0]]""", fifths(2e-11), _catalyst),
    Case("top-hat heater", WALLS + """
        mesh.shape = "square"
        constants.r = "hypot(x - 0.63, y - 0.41)/0.02"
        constants.answer = "where(r < 1, (1 - r^2)/2, -log(r))"
        bulk.source = "2/0.02^2*(r < 1)"
        output.probes = [[0.63, 0.41], [0.65, 0.41]]""", decades(1e-1)),
    Case("coating of 10⁴", """
        mesh.shape = "disk"
        constants.answer = "x^4 - 6*x^2*y^2 + y^4"
        surface = {diffusion = 1e4, reaction = 1, source = "160005*answer/(x^2 + y^2)^2"}
        output.probes = [[0.6, 0.6]]""", fifths(2e-2)),
    Case("orthotropic plate, SI", WALLS + """
        mesh = {shape = "square", scale = 0.05}
        constants.answer = "293.15 + 80*sin(20*pi*x)*exp(-10*20*pi*y)"
        bulk.diffusion = [30, 0.3]
        output.probes = [[0.02, 0.001]]""", decades(1.0)),
    Case("edge singularity", WALLS + """
        mesh.shape = "cube"
        constants.answer = "(1 + z)*hypot(x, y)^(2/3)*sin(2*atan2(y, x)/3)"
        output.probes = [[0.05, 0.05, 0.5]]""", fifths(1e-2)),
    Case("radiating ball, SI", """
        mesh = {shape = "ball", scale = 0.05}
        constants.answer = "(3e6*0.05/3/(0.8*5.670374419e-8) + 300^4)^0.25 + 3e6*(0.05^2 - x^2 - y^2 - z^2)/120"
        bulk = {diffusion = 20, source = 3e6}
        surface = {type = "flux", radiation = {emissivity = 0.8, ambient = 300}}
        output.probes = [[0, 0, 0]]""", (5, 1.5, 0.5)),
    Case("cooled rod, SI", """
        mesh = {shape = "disk", scale = 0.02}
        bulk = {diffusion = 20, capacity = 4e6}
        surface = {type = "flux", convection = {coefficient = 2000, ambient = 300}}
        solution.initial = 900
        time.end = 60
        output.probes = [[0, 0], [0.019, 0]]""", fifths(2.0), _cooled_rod()),
    Case("thermal wave, 20 periods", START + """
        mesh.shape = "square"
        constants.answer = "exp(-20*x)*cos(800*t - 20*x)"
        surface = {type = "flux", parts.left = {type = "dirichlet", value = "cos(800*t)"}}
        time.end = "20*2*pi/800"
        output.probes = [[0.05, 0.3]]""", fifths(2e-2)),
    Case("doped stripe, 10²²", """
        mesh = {shape = "square", scale = 1e-5}
        constants.spread = "sqrt(4e-17*t)"
        constants.answer = "0.5e22*(erf((x - 4.3e-6)/spread) - erf((x - 5.9e-6)/spread))"
        bulk.diffusion = 1e-17
        surface.type = "flux"
        solution.initial = "1e22*(4.3e-6 < x < 5.9e-6)"
        time.end = 7200
        output.probes = [[6e-6, 5e-6]]""", fifths(2e20)),
    Case("two bodies in contact, 10⁴", WALLS + """
        mesh.shape = "square"
        constants.k = "where(x < 0.5, 1, 1e4)"
        constants.answer = "(100 + where(x < 0.5, -100, 1)*erf(abs(x - 0.5)/sqrt(4*k*t + 1e-300)))/101"
        bulk.diffusion = "k"
        solution.initial = "x > 0.5"
        time.end = 1e-3
        output.probes = [[0.49, 0.5]]""", fifths(5e-2)),
    Case("porous medium", WALLS + START + """
        mesh.shape = "square"
        constants.answer = "max(0.02 - ((x - 0.5)^2 + (y - 0.5)^2)/(8*sqrt(t + 0.05)), 0)/sqrt(t + 0.05) + 1e-9"
        bulk.diffusion = "max(u, 1e-9)"
        time.end = 0.5
        output.probes = [[0.5, 0.5]]""", (3e-3, 1e-3, 3e-4)),
    Case("decaying mode in a ball", START + """
        mesh.shape = "ball"
        constants.answer = "exp(-t)*(x*y + z)"
        bulk.source = "-answer"
        surface.source = "exp(-t)*(7*x*y + 2*z)"
        time.end = 1
        output.probes = [[0.3, 0.4, 0.5]]""", (5e-2, 2.5e-2, 1e-2)),
    Case("flux on a block, SI", """
        mesh = {shape = "cube", scale = 0.03}
        constants.depth = "sqrt(4*4e-6*t)"
        constants.answer = "293 + 1e6/16*(depth/sqrt(pi)*exp(-(z/depth)^2) - z*erfc(z/depth))"
        bulk = {diffusion = 16, capacity = 4e6}
        surface = {type = "flux", parts.back.value = 1e6}
        solution.initial = 293
        time.end = 4
        output.probes = [[0.011, 0.017, 0]]""", (10, 4, 1.5)),
]
