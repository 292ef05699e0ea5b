"""The discrete inf-sup constant of a choice of elements.

    β = inf_λ sup_(u,p) ∫ (p − u) λ / (‖λ‖ ‖(u, p)‖)

β² is the least eigenvalue of B A⁻¹ Bᵀ against the Gram matrix of λ, where A is that of u in H¹(Ω) and p in H¹(Γ).
λ is measured in the dual of H¹(Ω), tested with a richer space that is stable for it. Where the surface has no
diffusion, p and λ are measured in L²(Γ).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..mesh.forest.adaptor import Marks
from ..parallel.errors import InputError
from ..problem import Bulk, Problem
from ..problem.checks import check_count
from .assembly import assemble
from .conditions import Dirichlet
from .coupling import CellMatrices
from .discretisation import Discretisation
from .element import element
from .facet_basis import FacetBasis
from .space import Space
from .stability import needed_degree
from .start import Start

MOST_MULTIPLIERS = 4_000
"""The eigenvalue problem is dense in the multiplier's unknowns."""

MOST_UNKNOWNS = {2: 300_000, 3: 50_000}
"""By dimension, for each space whose Gram matrix is factorised."""

_ONE = np.ones((1, 1))


def inf_sup(problem: Problem, surface_refine: int) -> float:
    """β on the problem's first meshes, with the surface halved `surface_refine` times more. Each rank works alone."""
    on = _discretise(problem, surface_refine)
    coupling, free = on.coupling, np.flatnonzero(on.coupling.free)
    _require_at_most(MOST_MULTIPLIERS, len(free), "unknowns of the multiplier")
    _require_at_most(MOST_UNKNOWNS[on.pair.bulk.dim], on.size, "unknowns of u and p")
    if not len(free):
        raise InputError("there is no inf-sup constant: the multiplier has no unknowns on this boundary")
    norm = _multiplier_gram(on)[np.ix_(free, free)]

    origins = coupling.with_copies(np.arange(coupling.space.size))
    add_copies = sparse.csr_matrix((np.ones(coupling.size), (origins, np.arange(coupling.size))))
    diffusive = 1.0 - on.model.reacting[on.pair.surface.labels, None]
    gram = sparse.block_diag([_gram(on.bulk.space, _ONE), _gram(on.surface.space, diffusive)], "csr")
    on_trace, on_surface = (_summed(block, (coupling.size, on.size)) for block in coupling.blocks)
    schur = _dual_gram((add_copies @ (on_trace + on_surface))[free], gram, on.dirichlet)
    (least,) = linalg.eigh(schur, norm, eigvals_only=True, subset_by_index=(0, 0))
    return float(np.sqrt(max(least, 0.0)))


def _discretise(problem: Problem, surface_refine: int) -> Discretisation:
    check_count("surface_refine", surface_refine)
    # β does not depend on the reactions, so a problem that lacks a unique solution must not be refused.
    parts = {name: replace(part, reaction=None) for name, part in problem.surface.parts.items()}
    problem = replace(problem, bulk=Bulk(reaction=1), surface=replace(problem.surface, reaction=1, parts=parts))
    start = Start.of(problem, MPI.COMM_SELF)
    dim = start.model.labelling.dim
    most_cells = {2: 2, 3: 6}[dim] * MOST_UNKNOWNS[dim]  # A vertex comes with about 2 triangles or 6 tetrahedra.
    _require_at_most(most_cells, start.model.labelling.cells * 2 ** (dim * problem.mesh.refine), "bulk cells")
    pair = start.meshes(problem.mesh.refine)
    for _ in range(surface_refine):
        _require_at_most(most_cells, len(pair.surface) * 2 ** (dim - 1), "surface cells")
        pair = pair.adapted(Marks(), Marks(np.arange(len(pair.surface)), times=dim - 1))
    return Discretisation(pair, start.model, problem.elements)


def _require_at_most(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InputError(f"the inf-sup constant is computed for at most {limit:,} {what}, not {count:,}; refine less")


def _summed(cells: CellMatrices, shape: tuple[int, int]) -> sparse.csr_matrix:
    i, j = np.broadcast_arrays(cells.rows[:, :, None], cells.columns[:, None, :])
    return sparse.csr_matrix((cells.matrices.ravel(), (i.ravel(), j.ravel())), shape)


def _gram(space: Space, diffusion: np.ndarray) -> sparse.csr_matrix:
    starts, columns = space.pattern
    return sparse.csr_matrix((assemble(space, diffusion, _ONE).entries, columns, starts), (space.size, space.size))


def _dual_gram(functionals: sparse.csr_matrix, gram: sparse.csr_matrix, dirichlet: Dirichlet | None) -> np.ndarray:
    """F G⁻¹ Fᵀ: the inner products of the rows of F, in the dual of the functions that vanish on Dirichlet parts."""
    free = np.setdiff1d(np.arange(gram.shape[0]), dirichlet.dofs if dirichlet else [])
    rows = functionals[:, free]
    factors = splu(gram[free][:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    blocks = (rows[first : first + 32].toarray().T for first in range(0, rows.shape[0], 32))
    return np.hstack([rows @ factors.solve(block) for block in blocks])


def _multiplier_gram(on: Discretisation) -> np.ndarray:
    pair, multiplier, dim = on.pair, on.coupling.multiplier, on.pair.bulk.dim
    reacting = 1.0 * on.model.reacting[pair.trace.mesh.labels, None]

    def integrals(other: FacetBasis, where: np.ndarray) -> sparse.csr_matrix:
        cells = CellMatrices(multiplier.dofs, multiplier.products(other, where), other.dofs)
        return _summed(cells, (multiplier.size, other.size))

    gram = integrals(multiplier, reacting).toarray()
    if not reacting.all():
        u_degree, _, degree = on.elements.degrees
        bubble_degree = max(on.bulk.degree, needed_degree(on.elements, dim))
        richer = Space(pair.bulk, element(dim, max(u_degree, degree) + 1, bubble_degree + 1), pair.trace)
        _require_at_most(MOST_UNKNOWNS[dim], richer.size, "test functions for the multiplier's norm")
        held = on.dirichlet and Dirichlet(pair, on.model, richer, on.surface.space)
        gram += _dual_gram(integrals(FacetBasis.trace(richer, pair.trace), 1 - reacting), _gram(richer, _ONE), held)
    return gram
