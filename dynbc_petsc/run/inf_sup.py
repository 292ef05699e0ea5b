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

from ..fem.assembly import DiffusionTerm, assemble
from ..fem.cell_matrices import CellMatrices
from ..fem.discretisation import Discretisation
from ..fem.element import element
from ..fem.facet_basis import FacetBasis
from ..fem.space import Space
from ..mesh.forest.adaptor import Marks
from ..parallel.errors import InputError
from ..problem import Bulk, Problem
from ..problem.checks import check_count
from .start import Start

MOST_MULTIPLIERS = 4_000
"""The eigenvalue problem is dense in the multiplier's unknowns."""

MOST_UNKNOWNS = {2: 300_000, 3: 50_000}
"""By dimension, for each space whose Gram matrix is factorised."""

_ONE = np.ones((1, 1))


def inf_sup(problem: Problem, surface_refine: int) -> float:
    """β on the problem's first meshes, with the surface halved `surface_refine` times more. Each rank works alone."""
    discretisation = _discretise(problem, surface_refine)
    (tie,), size = discretisation.ties, discretisation.size
    free = np.flatnonzero(tie.free)
    _require_at_most(MOST_MULTIPLIERS, len(free), "unknowns of the multiplier")
    _require_at_most(MOST_UNKNOWNS[tie.pair.bulk.dim], size, "unknowns of u and p")
    if not len(free):
        raise InputError("there is no inf-sup constant: the multiplier has no unknowns on this boundary")
    norm = _multiplier_gram(discretisation)[np.ix_(free, free)]

    origins = tie.with_copies(np.arange(tie.space.size))
    add_copies = sparse.csr_matrix((np.ones(tie.size), (origins, np.arange(tie.size))))
    diffusive = 1.0 - tie.surface.model.without_diffusion[tie.pair.surface.labels, None]
    gram = sparse.block_diag([_gram(tie.bulk.space, _ONE), _gram(tie.surface.space, diffusive)], "csr")
    on_trace, on_surface = (_summed(block, (tie.size, size)) for block in discretisation.constraint_blocks)
    schur = _dual_gram((add_copies @ (on_trace + on_surface))[free], gram, discretisation.free())
    (least,) = linalg.eigh(schur, norm, eigvals_only=True, subset_by_index=(0, 0))
    return float(np.sqrt(max(least, 0.0)))


def _discretise(problem: Problem, surface_refine: int) -> Discretisation:
    check_count("surface_refine", surface_refine)
    if problem.fields:
        raise InputError("the inf-sup constant is computed for the short form, without [fields]")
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
    return Discretisation(pair, start.model)


def _require_at_most(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InputError(f"the inf-sup constant is computed for at most {limit:,} {what}, not {count:,}; refine less")


def _summed(cells: CellMatrices, shape: tuple[int, int]) -> sparse.csr_matrix:
    i, j = np.broadcast_arrays(cells.rows[:, :, None], cells.columns[:, None, :])
    return sparse.csr_matrix((cells.matrices.ravel(), (i.ravel(), j.ravel())), shape)


def _gram(space: Space, diffusion: np.ndarray) -> sparse.csr_matrix:
    starts, columns = space.pattern
    entries = assemble(space, [DiffusionTerm(diffusion, space.mesh.metrics.__getitem__)], _ONE).entries
    return sparse.csr_matrix((entries, columns, starts), (space.size, space.size))


def _dual_gram(functionals: sparse.csr_matrix, gram: sparse.csr_matrix, is_free: np.ndarray) -> np.ndarray:
    """F G⁻¹ Fᵀ: the inner products of the rows of F, in the dual of the functions that vanish on Dirichlet parts."""
    free = np.flatnonzero(is_free)
    rows = functionals[:, free]
    factors = splu(gram[free][:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    blocks = (rows[first : first + 32].toarray().T for first in range(0, rows.shape[0], 32))
    return np.hstack([rows @ factors.solve(block) for block in blocks])


def _multiplier_gram(discretisation: Discretisation) -> np.ndarray:
    (tie,) = discretisation.ties
    pair, multiplier, dim = tie.pair, tie.multiplier, tie.pair.bulk.dim
    reacting = 1.0 * tie.surface.model.without_diffusion[pair.trace.mesh.labels, None]

    def integrals(other: FacetBasis, where: np.ndarray) -> sparse.csr_matrix:
        cells = CellMatrices(multiplier.dofs, multiplier.products(other, where), other.dofs)
        return _summed(cells, (multiplier.size, other.size))

    gram = integrals(multiplier, reacting).toarray()
    if not reacting.all():
        u, dirichlet = tie.bulk.model, tie.bulk.dirichlet
        bubble_degree = max(u.full_degree, tie.model.needed_degree(dim))
        richer = Space(pair.bulk, element(dim, max(u.degree, tie.model.degree) + 1, bubble_degree + 1), pair.trace)
        _require_at_most(MOST_UNKNOWNS[dim], richer.size, "test functions for the multiplier's norm")
        is_free = np.ones(richer.size, bool) if dirichlet is None else dirichlet.parts.bulk_labels(richer) < 0
        gram += _dual_gram(integrals(FacetBasis.trace(richer, pair.trace), 1 - reacting), _gram(richer, _ONE), is_free)
    return gram
