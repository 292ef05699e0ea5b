"""The estimator as docs/method.md states it, cell by cell, for a frame on the unit square or cube."""

from collections import defaultdict

import numpy as np
from plain_cells import cells_of, holder

import dynbc_petsc as dynbc

SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
DEFAULTS = {"capacity": 1, "diffusion": 1, "reaction": 0, "source": 0, "value": 0, "transfer": 0}


class Data:
    """One table of a case at a time t. Robust weights count the capacity over the `duration` as a reaction."""

    def __init__(self, table, t=0.0, duration=np.inf):
        self._expressions = {key: dynbc.expression(str(table.get(key, value))) for key, value in DEFAULTS.items()}
        self._t, self._duration, self.lacks_diffusion = t, duration, table.get("diffusion") == 0

    def at(self, key, points):
        return self._expressions[key](points.T, self._t) + np.zeros(len(points))

    def mean(self, key, cell):
        return cell.mean(self.at(key, cell.points))

    def rho(self, cell):
        return self.mean("reaction", cell) + self.mean("capacity", cell) / self._duration

    def flux(self, cell, points, normal):
        return self.at("diffusion", points) * (cell.gradient(points) @ normal)

    def residual(self, cell, rate):
        """f − c ∂t w − r w + ∇·(a∇w) at the cell's points. The difference is exact for a quadratic a."""
        x = cell.points
        slopes = [(self.at("diffusion", x + step) - self.at("diffusion", x - step)) / 2 for step in np.eye(x.shape[1])]
        divergence = self.at("diffusion", x) * cell.laplacian(x) + (np.transpose(slopes) * cell.gradient(x)).sum(axis=1)
        stored = self.at("capacity", x) * rate
        return self.at("source", x) - stored - self.at("reaction", x) * cell.value(x) + divergence


class Standard:
    """The weights of one field."""

    def __init__(self, data, degree):
        self.data, self.degree = data, degree

    def cell(self, cell):
        return 1 if self.data.lacks_diffusion else cell.size**2

    def facet(self, facet, cell):
        return facet.size if facet.dim > 0 else 0


class Robust(Standard):
    def cell(self, cell):
        finest = cell.size / (4 * self.degree)
        return 1 / max(self.data.mean("diffusion", cell) / finest**2, self.data.rho(cell))

    def facet(self, facet, cell):
        return 0 if self.data.lacks_diffusion else np.sqrt(self.cell(cell) / self.data.mean("diffusion", cell)) / 4


def _neighbours(cells):
    """By facet: itself, and its cells with their conormals."""
    found = {}
    for cell in cells:
        for facet, normal in cell.facets():
            found.setdefault(facet.key, (facet, []))[1].append((cell, normal))
    return found.values()


class PlainEstimator:
    """`terms` are the sums by term, and `shares[term][cell]` their parts. `hosted` has the surface cells by facet.

    `tables` are those of `cases.problem`. A step has the frames `before` it. Without a multiplier, `inflow(u, p)` gives
    what passes from the surface to the bulk.
    """

    def __init__(self, tables, frames, row, before=None, inflow=None):
        span = tables.get("time")
        when = row["time"], span["end"] - span.get("start", 0) if span else np.inf
        self.bulk, self.surface = Data(tables["bulk"], *when), Data(tables["surface"], *when)
        self.parts = {name: (part["type"], Data(part, *when)) for name, part in tables.get("parts", {}).items()}
        self.u, self.p = cells_of(frames, "bulk", "u"), cells_of(frames, "surface", "p")
        self.multiplier = {cell.key: cell for cell in cells_of(frames, "multiplier", "lambda")}
        self.step, self.inflow = row.get("step_size"), inflow
        self.before = before and (cells_of(before, "bulk", "u"), cells_of(before, "surface", "p"))
        self.robust = tables["adapt"].get("weights") == "robust"
        weights = Robust if self.robust else Standard
        self.of_u, self.of_p = weights(self.bulk, self.u[0].degree), weights(self.surface, self.p[0].degree)
        self.shares = defaultdict(lambda: defaultdict(float))
        self.hosted, self.dynamic = defaultdict(list), {}
        self._add_bulk()
        self._add_dynamic_facets()
        self._add_edges()
        self.terms = {term: sum(shares.values()) for term, shares in self.shares.items()}

    def _rate(self, cell, field):
        if not self.before:
            return 0
        return (cell.value(cell.points) - holder(self.before[field], cell.middle).value(cell.points)) / self.step

    def _parts_at(self, simplex):
        sides = [name for name, (axis, place) in SIDES.items() if np.allclose(simplex.corners[:, axis], place)]
        return [self.parts[name] for name in sides if name in self.parts]

    def _add_jump(self, term, weights, facet, sides):
        jump = sum(weights.data.flux(cell, facet.points, normal) for cell, normal in sides)
        weight = min(weights.facet(facet, cell) for cell, _ in sides)
        for cell, _ in sides:
            self.shares[term][cell] += weight * facet.square(jump) / len(sides)

    def _add_bulk(self):
        for cell in self.u:
            residual = self.bulk.residual(cell, self._rate(cell, 0))
            self.shares["cells"][cell] = self.of_u.cell(cell) * cell.square(residual)
        for facet, sides in _neighbours(self.u):
            if len(sides) == 2:
                self._add_jump("interior", self.of_u, facet, sides)
            elif parts := self._parts_at(facet):
                self._add_plain_boundary(facet, *sides[0], *parts[0])
            else:
                self.dynamic[facet] = sides[0]

    def _add_plain_boundary(self, facet, cell, normal, kind, data):
        x, weight = facet.points, self.of_u.facet(facet, cell)
        if kind == "dirichlet":
            self.shares["dirichlet"][cell] += facet.square(data.at("value", x) - cell.value(x)) / weight
        else:
            inflow = data.at("value", x) - data.at("transfer", x) * cell.value(x)
            self.shares["flux"][cell] += weight * facet.square(inflow - self.bulk.flux(cell, x, normal))

    def _add_dynamic_facets(self):
        """The terms `flux` and `constraint` are kept by facet, since the settings say which cells get them."""
        for piece in self.p:
            self.hosted[holder(self.dynamic, piece.middle)].append(piece)
        for facet, (cell, normal) in self.dynamic.items():
            of_facet, of_flux = self.of_u.facet(facet, cell), self._flux_weight(facet, cell)
            for piece in self.hosted[facet]:
                x, of_piece = piece.points, self.of_p.cell(piece)
                u, p = cell.value(x), piece.value(x)
                inflow = self.inflow(u, p) if self.inflow else self.multiplier[facet.key].value(x)
                residual = self.surface.residual(piece, self._rate(piece, 1)) - inflow
                if self.robust:
                    of_piece, of_gap = min(of_piece, of_facet), 1 / max(of_piece, of_facet)
                else:
                    of_gap = 1 if self.surface.lacks_diffusion else 1 / piece.size
                self.shares["surface"][piece] = of_piece * piece.square(residual)
                self.shares["flux"][facet] += of_flux * piece.square(inflow - self.bulk.flux(cell, x, normal))
                self.shares["constraint"][facet] += 0 if self.inflow else of_gap * piece.square(u - p)

    def _flux_weight(self, facet, cell):
        """A robust one is at most the surface's 1/ρ. Beside a better conductor, the surface's diffusion counts too."""
        weight = self.of_u.facet(facet, cell)
        if not self.robust:
            return weight
        pieces = self.hosted[facet]
        measures = [piece.measure for piece in pieces]
        rho = np.average([self.surface.rho(piece) for piece in pieces], weights=measures)
        stiffness = np.average([1 / self.of_p.cell(piece) for piece in pieces], weights=measures)
        touching = [owner for other, (owner, _) in self.dynamic.items() if other.key & facet.key]
        contrast = max(self.bulk.mean("diffusion", each) for each in touching) / self.bulk.mean("diffusion", cell)
        return 1 / max(1 / weight, rho, min(contrast / weight, stiffness))

    def _add_edges(self):
        for edge, sides in _neighbours(self.p):
            if not any(kind == "dirichlet" for kind, _ in self._parts_at(edge)):
                self._add_jump("edges", self.of_p, edge, sides)
