"""The stationary cases on which the method was developed."""

from .case import Case, decades, fifths
from .series import convecting_plate

WALLS = 'surface = {type = "dirichlet", value = "answer"}\n'

STATIONARY = [
    Case("smooth square", WALLS + """
        mesh.shape = "square"
        constants.answer = "sin(pi*x)*sinh(pi*y)/sinh(pi)"
        output.probes = [[0.4, 0.7]]""", decades(1e-3)),
    Case("re-entrant corner", WALLS + """
        mesh.shape = "lshape"
        constants.angle = "mod(atan2(y - 0.5, x - 0.5) - pi/4, 2*pi) - pi/4"
        constants.answer = "hypot(x - 0.5, y - 0.5)^(2/3)*sin(2*angle/3)"
        output.probes = [[0.47, 0.48], [0.2, 0.7]]""", decades(1e-3)),
    Case("heated disk", """
        mesh.shape = "disk"
        constants.answer = "(1 - x^2 - y^2)/4 + 1/2"
        bulk.source = 1
        surface.reaction = 1
        output.probes = [[0, 0]]""", decades(1e-2)),
    Case("coated disk", """
        mesh.shape = "disk"
        constants.answer = "x^3 - 3*x*y^2"
        surface = {reaction = 1, source = "13*answer"}
        output.probes = [[0.9, 0.1]]""", decades(1e-2)),
    Case("boundary layer", """
        mesh.shape = "square"
        constants.answer = "exp(-x/0.003)"
        bulk = {diffusion = 9e-6, reaction = 1}
        surface = {type = "flux", parts.left = {type = "dirichlet", value = 1}}
        output.probes = [[0.002, 0.4]]""", decades(1e-2)),
    Case("contrast 10⁴", WALLS + """
        mesh.shape = "square"
        constants.k = "where(x < 0.5, 1, 1e4)"
        constants.answer = "sin(pi*y)*(cosh(pi*(x - 0.5)) + 3*sinh(pi*(x - 0.5))/k)"
        bulk.diffusion = "k"
        output.probes = [[0.3, 0.6], [0.8, 0.4]]""", decades(1e-2)),
    Case("layer across cells", """
        mesh.shape = "square"
        constants.answer = "(x + 99*min(max(x - 0.36, 0), 0.02))/2.98"
        bulk.diffusion = "where(abs(x - 0.37) < 0.01, 0.01, 1)"
        surface = {type = "flux", parts.left = {type = "dirichlet"}, parts.right = {type = "dirichlet", value = 1}}
        output.probes = [[0.5, 0.5]]""", (0.1, 0.04, 0.015)),
    Case("convecting plate, SI", """
        mesh = {shape = "square", scale = 0.6}
        bulk.diffusion = 52
        surface.type = "flux"
        surface.parts.bottom = {type = "dirichlet", value = 373.15}
        surface.parts.right.convection = {coefficient = 750, ambient = 273.15}
        surface.parts.top.convection = {coefficient = 750, ambient = 273.15}
        output.probes = [[0.6, 0.2]]""", decades(1.0), convecting_plate(0.6, 750 * 0.6 / 52, 100, 273.15)),
    Case("radiating bar, SI", """
        mesh = {shape = "square", scale = 0.1}
        constants.answer = "1000 - 729.960495*x"
        bulk.diffusion = 55.6
        surface.type = "flux"
        surface.parts.left = {type = "dirichlet", value = 1000}
        surface.parts.right.radiation = {emissivity = 0.98, ambient = 300}
        output.probes = [[0.1, 0.05]]""", decades(1.0)),
    Case("conductivity by temperature", WALLS + """
        mesh.shape = "square"
        constants.answer = "2*(sqrt(1 + 20*sin(pi*x)*exp(-pi*y)) - 1)"
        bulk.diffusion = "1 + u/2"
        output.probes = [[0.1, 0.1]]""", decades(1e-1)),
    Case("narrow source, 10⁻⁹", WALLS + """
        mesh.shape = "square"
        constants.s = "((x - 0.51)^2 + (y - 0.19)^2)/0.005^2"
        constants.answer = "1e-9*(10 - log(1 + s))"
        bulk.source = "4e-9/(0.005*(1 + s))^2"
        output.probes = [[0.51, 0.19], [0.8, 0.8]]""", decades(1e-10)),
    Case("wall values that jump", """
        mesh.shape = "square"
        constants.answer = "atan2(y, x - 0.3)/pi"
        surface = {type = "dirichlet", value = "answer", parts.bottom.value = "x < 0.3"}
        output.probes = [[0.35, 0.05]]""", decades(1e-2)),
    Case("self-heating disk", """
        mesh.shape = "disk"
        constants.answer = "2*log(1.5/(1 + (x^2 + y^2)/2))"
        bulk.source = "16/9*exp(u)"
        surface.type = "dirichlet"
        output.probes = [[0, 0]]""", decades(1e-2)),
    Case("cube, 10²²", WALLS + """
        mesh = {shape = "cube", scale = 1e-3}
        constants.answer = "1e22*sin(1e3*pi*x)*sin(1e3*pi*y)*exp(-sqrt(2)*1e3*pi*z)"
        bulk.diffusion = 1e-9
        output.probes = [[4e-4, 5e-4, 1e-4]]""", fifths(1e20)),
    Case("coated ball", """
        mesh.shape = "ball"
        constants.answer = "x*y*z"
        surface = {reaction = 1, source = "16*x*y*z"}
        output.probes = [[0.5, 0.5, 0.5]]""", fifths(2.5e-2)),
    Case("hot spot in a cube", WALLS + """
        mesh.shape = "cube"
        constants.s = "1 + ((x - 0.31)^2 + (y - 0.43)^2 + (z - 0.6)^2)/0.03^2"
        constants.answer = "s^-0.5"
        bulk.source = "3/0.03^2*s^-2.5"
        output.probes = [[0.31, 0.43, 0.6]]""", fifths(5e-2)),
    Case("contrast 10⁴ in 3D", WALLS + """
        mesh.shape = "cube"
        constants.k = "where(x < 0.5, 1e4, 1)"
        constants.w = "sqrt(8)*(x - 0.5)"
        constants.answer = "sin(2*y)*cos(2*z)*(cosh(w) - 2*sinh(w)/k)"
        bulk.diffusion = "k"
        output.probes = [[0.7, 0.6, 0.3]]""", fifths(1e-2)),
]
