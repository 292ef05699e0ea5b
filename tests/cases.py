"""Short ways to state and solve problems in tests. Texts are expressions."""

import numpy as np

import dynbc_petsc as dynbc

CHOICES = {"type", "shape"}
SQUARE = {
    "bulk": {"reaction": 1, "source": 0.04},
    "surface": {"reaction": 1, "source": "x*y*cos(10*pi*x)*cos(10*pi*y)"},
}
LSHAPE = {"bulk": {"reaction": 1, "source": 4}, "surface": {"reaction": 1, "source": "4*(x^2 - x + y^2 - y)"}}
PAPER = {"square": SQUARE, "lshape": LSHAPE}


def _parsed(table):
    return {
        key: dynbc.expression(value) if isinstance(value, str) and key not in CHOICES else value
        for key, value in table.items()
    }


def problem(
    mesh="square",
    elements="P1/P1/P1",
    refine=0,
    bulk=(),
    surface=(),
    regions=(),
    parts=(),
    solution=(),
    time=None,
    adapt=(),
    output=(),
):
    source = {"shape": mesh} if isinstance(mesh, str) else {"file": mesh}
    return dynbc.Problem(
        mesh=dynbc.Mesh(**source, refine=refine),
        elements=dynbc.Elements(**dict(zip(("u", "p", "multiplier"), elements.split("/"), strict=True))),
        bulk=dynbc.Bulk(
            **_parsed(dict(bulk)),
            regions={name: dynbc.Region(**_parsed(table)) for name, table in dict(regions).items()},
        ),
        surface=dynbc.Surface(
            **_parsed(dict(surface)), parts={name: dynbc.Part(**_parsed(table)) for name, table in dict(parts).items()}
        ),
        solution=dynbc.Solution(**_parsed(dict(solution))),
        time=time and dynbc.Time(**time),
        adapt=dynbc.Adapt(**dict(adapt)),
        output=dynbc.Output(**{"directory": None} | dict(output)),
    )


def solve(*arguments, comm=None, observers=(), restart=False, **tables):
    return dynbc.solve(problem(*arguments, **tables), comm=comm, observers=observers, restart=restart)


def uniform(levels):
    return {"strategy": "uniform", "max_levels": levels}


FIXED = {"strategy": "none"}


def rate(result, name="estimator", above=1000):
    """The fitted r in name ~ unknowns^(-r)."""
    dofs = result.column("dofs")
    assert np.count_nonzero(dofs > above) >= 3
    return -np.polyfit(np.log(dofs[dofs > above]), np.log(result.column(name)[dofs > above]), 1)[0]


def order(errors):
    """The observed order of the last halving."""
    return np.log2(errors[-2] / errors[-1])


def heat(result):
    return result.column("integral_u") + result.column("integral_p")


class Notes(list):
    """An observer that keeps the notes."""

    def report(self, report):
        pass

    def note(self, message):
        self.append(message)
