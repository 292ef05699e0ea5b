"""The strong residual of −∇·(a∇v) + r v = drive in each cell, and the flux a∇v through each facet."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t

from ..fem._rows cimport add_multiple, dot, vectorised

cdef enum:
    WIDEST = 128  # Coefficients of a cellwise polynomial; degree 7 in 3D has 120.

cdef struct Strided:  # One row per cell, or with stride 0 the same row for all.
    const double* data
    Py_ssize_t stride

cdef struct Job:
    const double* values
    const int32_t* dofs
    const double* basis
    const double* slopes
    const double* flux_slopes
    const double* traces
    const double* given_flux
    const double* metrics
    const double* volumes
    const int32_t* facets
    const uint8_t* codes
    const double* decline
    Strided diffusion, reaction, capacity, drive
    int drive_width
    double* squares
    double* flows
    double* squared_areas


cdef inline int entry(int dim, int i, int j) noexcept:
    return min(i, j) * dim - min(i, j) * (min(i, j) - 1) // 2 + abs(i - j)


cdef inline void add_function(const Job* job, const double* values, double factor, double* polynomial, Py_ssize_t cell,
                              int count, int width) noexcept:
    cdef int i, m
    cdef int32_t dof
    cdef double value
    for i in range(count):
        dof = job.dofs[cell * count + i]
        value = factor * values[dof] if dof >= 0 else 0
        for m in range(width):
            polynomial[m] += value * job.basis[i * width + m]


cdef inline void visit(const Job* job, Py_ssize_t cell, int dim, int count, int width, int flux_width,
                       int divergence_width, int facet_width) noexcept:
    cdef double v[WIDEST]
    cdef double along[3][WIDEST]
    cdef double flux[4][WIDEST]  # a ∇v·∇λ_j for each corner j
    cdef double value, scale
    cdef const double* metric = job.metrics + cell * (dim * (dim + 1) // 2)
    cdef const double* table
    cdef int i, j, k, m
    cdef int32_t facet
    for m in range(width):
        v[m] = 0
    add_function(job, job.values, 1, v, cell, count, width)
    if flux_width == width:
        for j in range(dim):
            for m in range(flux_width):
                flux[j + 1][m] = job.given_flux[(cell * dim + j) * flux_width + m]
    else:
        for i in range(dim):
            for m in range(flux_width):
                along[i][m] = 0
            for k in range(1, width):
                for m in range(flux_width):
                    along[i][m] += v[k] * job.slopes[(i * width + k) * flux_width + m]
        for j in range(dim):
            for m in range(flux_width):
                value = 0
                for i in range(dim):
                    value += metric[entry(dim, i, j)] * along[i][m]
                flux[j + 1][m] = value * job.diffusion.data[cell * job.diffusion.stride]
    for m in range(flux_width):
        flux[0][m] = 0
        for j in range(dim):
            flux[0][m] -= flux[j + 1][m]

    for m in range(width):
        v[m] *= -job.reaction.data[cell * job.reaction.stride]
        if m < job.drive_width:
            v[m] += job.drive.data[cell * job.drive.stride + m]
    if job.decline:
        add_function(job, job.decline, job.capacity.data[cell * job.capacity.stride], v, cell, count, width)
    for j in range(dim):
        for k in range(1, flux_width):
            for m in range(divergence_width):
                v[m] += flux[j + 1][k] * job.flux_slopes[(j * flux_width + k) * divergence_width + m]
    value = 0
    for m in range(width):
        value += v[m] * v[m]
    job.squares[cell] = value * job.volumes[cell]

    scale = -dim * job.volumes[cell]
    for j in range(dim + 1):
        facet = job.facets[cell * (dim + 1) + j]
        if facet_width == 1 and flux_width == 1:
            job.flows[facet] += scale * flux[j][0]
        else:
            table = job.traces + job.codes[cell * (dim + 1) + j] * flux_width * facet_width
            for m in range(facet_width):
                v[m] = 0
            for k in range(flux_width):
                for m in range(facet_width):
                    v[m] += flux[j][k] * table[k * facet_width + m]
            for m in range(facet_width):
                job.flows[<Py_ssize_t>facet * facet_width + m] += scale * v[m]
    if job.squared_areas:
        note_areas(job, cell, dim)


cdef inline void note_areas(const Job* job, Py_ssize_t cell, int dim) noexcept:
    cdef const double* metric = job.metrics + cell * (dim * (dim + 1) // 2)
    cdef double scale = dim * job.volumes[cell], first_slope = 0
    cdef int i, j
    for j in range(dim):
        job.squared_areas[job.facets[cell * (dim + 1) + j + 1]] = scale * scale * metric[entry(dim, j, j)]
        for i in range(dim):
            first_slope += metric[entry(dim, j, i)]
    job.squared_areas[job.facets[cell * (dim + 1)]] = scale * scale * first_slope


cdef inline void visit_linear(Job job, Py_ssize_t cells, int dim) noexcept:
    """The same for P1, whose nodal values give the flux at once, and whose flux has no divergence."""
    cdef double values[4]
    cdef double lacking[4]
    cdef double basis[16]
    cdef double volume, scale, reaction, square, value, flow, first_flow
    cdef const double* metric
    cdef const int32_t* dofs
    cdef const int32_t* facets
    cdef Py_ssize_t cell
    cdef int i, j
    for i in range((dim + 1) * (dim + 1)):
        basis[i] = job.basis[i]
    for cell in range(cells):
        dofs, facets = job.dofs + cell * (dim + 1), job.facets + cell * (dim + 1)
        metric, volume = job.metrics + cell * (dim * (dim + 1) // 2), job.volumes[cell]
        reaction = job.reaction.data[cell * job.reaction.stride]
        for i in range(dim + 1):
            values[i] = job.values[dofs[i]]
            lacking[i] = -reaction * values[i]
        if job.decline:
            for i in range(dim + 1):
                lacking[i] += job.capacity.data[cell * job.capacity.stride] * job.decline[dofs[i]]
        square = 0
        for j in range(dim + 1):
            value = job.drive.data[cell * job.drive.stride + j] if j < job.drive_width else 0
            for i in range(dim + 1):
                value += lacking[i] * basis[i * (dim + 1) + j]
            square += value * value
        job.squares[cell] = square * volume
        scale, first_flow = -dim * volume * job.diffusion.data[cell * job.diffusion.stride], 0
        for j in range(dim):
            flow = 0
            for i in range(dim):
                flow += metric[entry(dim, i, j)] * (values[i + 1] - values[0])
            job.flows[facets[j + 1]] += scale * flow
            first_flow -= flow
        job.flows[facets[0]] += scale * first_flow
        if job.squared_areas:
            note_areas(&job, cell, dim)


cdef inline void visit_all(const Job* job, Py_ssize_t cells, int dim, int count, int width, int flux_width,
                           int divergence_width, int facet_width) noexcept:
    cdef Job local = job[0]  # The compiler knows that no store changes it.
    cdef Py_ssize_t cell
    for cell in range(cells):
        visit(&local, cell, dim, count, width, flux_width, divergence_width, facet_width)


cdef vectorised visit_any(const Job* job, Py_ssize_t cells, int dim, int count, int width, int flux_width,
                          int divergence_width, int facet_width) noexcept:
    """Constant sizes let the compiler unroll the common elements."""
    cdef int plain = dim if count == width and flux_width < width else 0
    if plain == 2 and width == 6:
        visit_all(job, cells, 2, 6, 6, 3, 1, 2)
    elif plain == 2 and width == 15:
        visit_all(job, cells, 2, 15, 15, 10, 6, 4)
    elif plain == 3 and width == 10:
        visit_all(job, cells, 3, 10, 10, 4, 1, 3)
    else:
        visit_all(job, cells, dim, count, width, flux_width, divergence_width, facet_width)


cdef Strided strided(const double[:, ::1] rows):
    return Strided(&rows[0, 0], rows.shape[1] if rows.shape[0] > 1 else 0)


def residuals(const double[::1] values, const int32_t[:, ::1] dofs, const double[:, ::1] basis,
              const double[:, :, ::1] slopes, const double[:, ::1] diffusion, const double[:, :, ::1] given_flux,
              const double[:, :, ::1] flux_slopes, const double[:, ::1] reaction, const double[:, ::1] drive,
              const double[:, ::1] capacity, const double[::1] decline,
              const double[:, ::1] metrics, const double[::1] volumes, const int32_t[:, ::1] facets,
              const uint8_t[:, ::1] codes, const double[:, :, ::1] traces, double[:, ::1] flows,
              double[::1] squared_areas):
    """Returns each cell's ∫ residual², and adds each facet's area times its outward flux to `flows`.

    `capacity` times the function with the values `decline`, if any, adds to the drive. The three coefficients are
    constant on each cell. Otherwise `given_flux` holds a ∇v·∇λ_j, j ≥ 1, and the other terms are part of the `drive`.
    `facets[cell, j]` lies opposite corner j, with its corners in the order `codes`.
    """
    cdef double[::1] squares = np.empty(dofs.shape[0])
    cdef Job job = Job(&values[0], &dofs[0, 0], &basis[0, 0], &slopes[0, 0, 0], &flux_slopes[0, 0, 0],
                       &traces[0, 0, 0], NULL, &metrics[0, 0], &volumes[0], &facets[0, 0], NULL, NULL,
                       strided(diffusion), strided(reaction), strided(capacity), strided(drive), drive.shape[1],
                       &squares[0], &flows[0, 0], NULL)
    if decline is not None:
        job.decline = &decline[0]
    if given_flux is not None:
        job.given_flux = &given_flux[0, 0, 0]
    if codes is not None:
        job.codes = &codes[0, 0]
    if squared_areas is not None:
        job.squared_areas = &squared_areas[0]
    if traces.shape[1] == 1 and slopes.shape[0] == 2:
        visit_linear(job, dofs.shape[0], 2)
    elif traces.shape[1] == 1 and slopes.shape[0] == 3:
        visit_linear(job, dofs.shape[0], 3)
    else:
        visit_any(&job, dofs.shape[0], slopes.shape[0], dofs.shape[1], basis.shape[1], traces.shape[1],
                  flux_slopes.shape[2], traces.shape[2])
    return np.asarray(squares)


def weigh(double[::1] squares, const double[:] cell_weights, const double[:, ::1] flows, const double[:] facet_weights,
          const int32_t[:, ::1] facets):
    """Weight each cell's square and add the weighted squared flows of its facets, in place. Returns both sums."""
    cdef Py_ssize_t cell, facet, j, width = flows.shape[1], corners = facets.shape[1]
    cdef double of_cell, of_facets, in_cells = 0, on_facets = 0
    cdef double[::1] jumps = np.empty(flows.shape[0])
    if width == 1:
        for facet in range(flows.shape[0]):
            jumps[facet] = facet_weights[facet] * (&flows[0, 0])[facet] * (&flows[0, 0])[facet]
    else:
        for facet in range(flows.shape[0]):
            jumps[facet] = facet_weights[facet] * dot(&flows[facet, 0], &flows[facet, 0], width)
    for cell in range(facets.shape[0]):
        of_cell, of_facets = cell_weights[cell] * squares[cell], jumps[facets[cell, 0]] + jumps[facets[cell, 1]]
        if corners > 2:
            of_facets += jumps[facets[cell, 2]]
        if corners > 3:
            of_facets += jumps[facets[cell, 3]]
        squares[cell] = of_cell + of_facets
        in_cells += of_cell
        on_facets += of_facets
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
