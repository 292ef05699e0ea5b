"""The strong residual of −∇·(a∇v) + r v = drive in each cell, and the flux a∇v through each facet."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t

from ..fem._rows cimport add_multiple, dot, vectorised
from ._visits cimport LANES, WIDEST, Job, Strided, in_lanes, visit, visit_linear


def padded(traces):
    """The table as `residuals` takes it, with more columns of zeros."""
    return np.pad(traces, [(0, 0), (0, 0), (0, in_lanes(traces.shape[2]) - traces.shape[2])])


cdef inline void visit_all(Job job, Py_ssize_t count, int dim) noexcept:
    cdef Py_ssize_t cells[LANES]
    cdef Py_ssize_t first = 0
    cdef int lane
    if job.flux_width == 1:
        visit_linear(job, count, dim, job.drive_width == 1)
        return
    while first < count:
        for lane in range(LANES):
            cells[lane] = min(first + lane, count - 1)
        visit(&job, cells, min(count - first, LANES), dim)
        first += LANES


cdef vectorised visit_any(const Job* job, Py_ssize_t cells, int dim) noexcept:
    """A constant dimension lets the compiler unroll."""
    if dim == 3:
        visit_all(job[0], cells, 3)
    elif dim == 2:
        visit_all(job[0], cells, 2)
    else:
        visit_all(job[0], cells, 1)


cdef Strided strided(const double[:, ::1] rows):
    return Strided(&rows[0, 0], rows.shape[1] if rows.shape[0] > 1 else 0)


def residuals(const double[::1] values, const int32_t[:, ::1] dofs, const double[:, ::1] basis,
              const double[:, :, ::1] slopes, const double[:, ::1] diffusion, const double[:, :, ::1] given_flux,
              const double[:, :, ::1] flux_slopes, const double[:, ::1] reaction, const double[:, ::1] drive,
              const double[:, ::1] capacity, const double[::1] decline,
              const double[:, ::1] metrics, const double[::1] volumes, const int32_t[:, ::1] facets,
              const uint8_t[:, ::1] codes, const double[:, :, ::1] traces, double[::1] squares,
              double[:, ::1] flows, double[::1] squared_areas):
    """Write each cell's ∫ residual² to `squares`, and add each facet's area times its outward flux to `flows`.

    `capacity` times the function with the values `decline`, if any, adds to the drive. The three coefficients are
    constant on each cell. Otherwise `given_flux` holds a ∇v·∇λ_j, j ≥ 1, and the other terms are part of the `drive`.
    `facets[cell, j]` lies opposite corner j, with its corners in the order `codes`.
    """
    cdef Job job = Job(&values[0], &dofs[0, 0], &basis[0, 0], &slopes[0, 0, 0], &flux_slopes[0, 0, 0],
                       &traces[0, 0, 0], NULL, &metrics[0, 0], &volumes[0], &facets[0, 0], NULL, NULL,
                       strided(diffusion), strided(reaction), strided(capacity), strided(drive), drive.shape[1],
                       dofs.shape[1], basis.shape[1], traces.shape[1], flux_slopes.shape[2], flows.shape[1],
                       &squares[0], &flows[0, 0], NULL)
    if decline is not None:
        job.decline = &decline[0]
    if given_flux is not None:
        job.given_flux = &given_flux[0, 0, 0]
    if codes is not None:
        job.codes = &codes[0, 0]
    if squared_areas is not None:
        job.squared_areas = &squared_areas[0]
    visit_any(&job, dofs.shape[0], slopes.shape[0])


def weigh(double[::1] indicators, const double[::1] squares, const double[:] cell_weights, double[:, ::1] flows,
          const double[::1] facet_weights, const int32_t[:, ::1] facets):
    """Add each cell's weighted square and the weighted squared flows of its facets. Returns both sums.

    The `flows` are overwritten.
    """
    cdef Py_ssize_t cell, facet, width = flows.shape[1], corners = facets.shape[1]
    cdef double of_cell, of_facets, in_cells = 0, on_facets = 0
    cdef double* jumps = &flows[0, 0]
    cdef const int32_t* own = &facets[0, 0]
    if width == 1:
        for facet in range(flows.shape[0]):
            jumps[facet] *= facet_weights[facet] * jumps[facet]
    else:
        for facet in range(flows.shape[0]):
            jumps[facet] = facet_weights[facet] * dot(&flows[facet, 0], &flows[facet, 0], width)
    for cell in range(facets.shape[0]):
        of_cell, of_facets = cell_weights[cell] * squares[cell], jumps[own[0]] + jumps[own[1]]
        if corners > 2:
            of_facets += jumps[own[2]]
        if corners > 3:
            of_facets += jumps[own[3]]
        indicators[cell] += of_cell + of_facets
        in_cells += of_cell
        on_facets += of_facets
        own += corners
    return in_cells, on_facets


def gaps(const double[:, ::1] given, const double[:, ::1] flows, const int32_t[::1] facets, const double[::1] areas,
         const uint8_t[::1] orders, const double[:, :, ::1] reorderings):
    """On each of the `facets`, the mean square of `given` minus the flux, whose corners are in the `orders`."""
    result = np.empty(facets.shape[0])
    cdef double[::1] squares = result
    cdef double gap[WIDEST]
    cdef Strided wanted = strided(given)
    cdef Py_ssize_t i, k, m, width = flows.shape[1], widest = max(width, given.shape[1])
    for i in range(facets.shape[0]):
        for m in range(widest):
            gap[m] = wanted.data[i * wanted.stride + m] if m < given.shape[1] else 0
        for k in range(width):
            add_multiple(gap, -flows[facets[i], k] / areas[i], &reorderings[orders[i], k, 0], width)
        squares[i] = dot(gap, gap, widest)
    return result
