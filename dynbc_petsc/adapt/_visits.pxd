"""What the estimator computes in a cell: for P1 in one at a time, and for other elements in four at once."""

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy

cdef extern from *:
    """
    #ifndef __clang__  // GCC takes filling a vector lane by lane for reading it.
    #pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
    #endif
    typedef double Lanes __attribute__((vector_size(32)));
    #define DYNBC_SET_LANES(target, a, b, c, d) (*(target) = Lanes{a, b, c, d})
    """
    ctypedef double Lanes  # One number for each of four cells.
    Lanes ZERO "Lanes{}"
    void set_lanes "DYNBC_SET_LANES"(Lanes* target, double, double, double, double)

cdef enum:
    LANES = 4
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
    int drive_width, count, width, flux_width, divergence_width, facet_width
    double* squares
    double* flows
    double* squared_areas


cdef inline int in_lanes(int count) noexcept:
    return (count + LANES - 1) & -LANES


cdef inline int entry(int dim, int i, int j) noexcept:
    return min(i, j) * dim - min(i, j) * (min(i, j) - 1) // 2 + abs(i - j)


cdef inline void fetch(Lanes* target, const double* source, Py_ssize_t stride, const Py_ssize_t* cells,
                       int count) noexcept:
    cdef int k
    for k in range(count):
        set_lanes(target + k, source[cells[0] * stride + k], source[cells[1] * stride + k],
                  source[cells[2] * stride + k], source[cells[3] * stride + k])


cdef inline double nodal_value(const double* values, int32_t dof) noexcept:
    return values[dof] if dof >= 0 else 0


cdef inline void times(Lanes* target, const Lanes* row, const double* table, int terms, int count) noexcept:
    """target = row @ table, with four sums at a time, which stay in registers."""
    cdef Lanes a, b, c, d
    cdef Py_ssize_t first = 0, k
    while first < count >= 4:
        first = min(first, count - 4)
        a = b = c = d = ZERO
        for k in range(terms):
            a, b = a + row[k] * table[k * count + first], b + row[k] * table[k * count + first + 1]
            c, d = c + row[k] * table[k * count + first + 2], d + row[k] * table[k * count + first + 3]
        target[first], target[first + 1], target[first + 2], target[first + 3] = a, b, c, d
        first += 4
    for first in range(first, count):
        a = ZERO
        for k in range(terms):
            a = a + row[k] * table[k * count + first]
        target[first] = a


cdef inline void polynomial_of(Lanes* target, const Job* job, const double* values, const Py_ssize_t* cells) noexcept:
    cdef Lanes nodal[WIDEST]
    cdef const int32_t* dofs
    cdef int i, count = job.count
    for i in range(count):
        dofs = job.dofs + i
        set_lanes(nodal + i, nodal_value(values, dofs[cells[0] * count]), nodal_value(values, dofs[cells[1] * count]),
                  nodal_value(values, dofs[cells[2] * count]), nodal_value(values, dofs[cells[3] * count]))
    times(target, nodal, job.basis, count, job.width)


cdef inline void find_flux(const Job* job, const Py_ssize_t* cells, const Lanes* v, Lanes flux[4][WIDEST],
                           int dim) noexcept:
    """a ∇v·∇λ_j for each corner j."""
    cdef Lanes along[3][WIDEST]
    cdef Lanes metric[6]
    cdef Lanes diffusion, total
    cdef int i, j, m, width = job.flux_width
    if job.given_flux:
        for j in range(dim):
            fetch(flux[j + 1], job.given_flux + j * width, dim * width, cells, width)
    else:
        fetch(metric, job.metrics, dim * (dim + 1) // 2, cells, dim * (dim + 1) // 2)
        fetch(&diffusion, job.diffusion.data, job.diffusion.stride, cells, 1)
        for i in range(dim):
            times(along[i], v + 1, job.slopes + (i * job.width + 1) * width, job.width - 1, width)
        for j in range(dim):
            for m in range(width):
                total = ZERO
                for i in range(dim):
                    total = total + metric[entry(dim, i, j)] * along[i][m]
                flux[j + 1][m] = total * diffusion
    for m in range(width):
        total = ZERO
        for j in range(dim):
            total = total - flux[j + 1][m]
        flux[0][m] = total


cdef inline void add_flow(double* flow, double scale, const double* flux, const double* table, int terms,
                          int count) noexcept:
    """flow += scale · flux @ table for the lane in which `flux` starts. Here the table's columns fill the lanes."""
    cdef Lanes total, row
    cdef Py_ssize_t first = 0, k, padded = in_lanes(count)
    while first < count:
        total = ZERO
        for k in range(terms):
            memcpy(&row, table + k * padded + first, sizeof(Lanes))
            total = total + row * flux[LANES * k]
        total = total * scale
        for k in range(LANES):
            if first + k < count:
                flow[first + k] += (<double*>&total)[k]
        first += LANES


cdef inline void visit(const Job* job, const Py_ssize_t* cells, int distinct, int dim) noexcept:
    """Works on several `cells` at once, of which the first are `distinct`."""
    cdef Lanes v[WIDEST]
    cdef Lanes term[WIDEST]
    cdef Lanes flux[4][WIDEST]
    cdef Lanes factor, square = ZERO
    cdef Py_ssize_t cell, place
    cdef int j, m, lane, width = job.width, flux_width = job.flux_width, facet_width = job.facet_width
    polynomial_of(v, job, job.values, cells)
    find_flux(job, cells, v, flux, dim)

    fetch(&factor, job.reaction.data, job.reaction.stride, cells, 1)
    fetch(term, job.drive.data, job.drive.stride, cells, job.drive_width)
    for m in range(width):
        v[m] = (term[m] if m < job.drive_width else ZERO) - factor * v[m]
    if job.decline:
        fetch(&factor, job.capacity.data, job.capacity.stride, cells, 1)
        polynomial_of(term, job, job.decline, cells)
        for m in range(width):
            v[m] = v[m] + factor * term[m]
    for j in range(dim):
        times(term, flux[j + 1] + 1, job.flux_slopes + (j * flux_width + 1) * job.divergence_width, flux_width - 1,
              job.divergence_width)
        for m in range(job.divergence_width):
            v[m] = v[m] + term[m]
    for m in range(width):
        square = square + v[m] * v[m]

    for lane in range(distinct):
        cell = cells[lane]
        job.squares[cell] = (<double*>&square)[lane] * job.volumes[cell]
        for j in range(dim + 1):
            place = cell * (dim + 1) + j
            add_flow(job.flows + <Py_ssize_t>job.facets[place] * facet_width, -dim * job.volumes[cell],
                     <double*>flux[j] + lane, job.traces + job.codes[place] * flux_width * in_lanes(facet_width),
                     flux_width, facet_width)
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


cdef inline void visit_linear(Job job, Py_ssize_t cells, int dim, bint is_even) noexcept:
    """The same for P1, whose flux follows from the nodal values. The drive `is_even` if it is constant on each cell."""
    cdef double values[4]
    cdef double lacking[4]
    cdef double basis[16]
    cdef double volume, scale, reaction, drive, square, value, flow, first_flow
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
        reaction, drive = job.reaction.data[cell * job.reaction.stride], job.drive.data[cell * job.drive.stride]
        for i in range(dim + 1):
            values[i] = job.values[dofs[i]]
            lacking[i] = drive - reaction * values[i]
        if job.decline:
            value = job.capacity.data[cell * job.capacity.stride]
            for i in range(dim + 1):
                lacking[i] += value * job.decline[dofs[i]]
        if is_even:
            square, value = lacking[0] * lacking[0], lacking[0]
            for i in range(1, dim + 1):
                square, value = square + lacking[i] * lacking[i], value + lacking[i]
            square = (square + value * value) * (1.0 / ((dim + 1) * (dim + 2)))
        else:
            square = 0
            for j in range(dim + 1):
                value = job.drive.data[cell * job.drive.stride + j] if j else 0
                for i in range(dim + 1):
                    value += lacking[i] * basis[i * (dim + 1) + j]
                square += value * value
        job.squares[cell] = square * volume
        scale, first_flow = -dim * volume * job.diffusion.data[cell * job.diffusion.stride], 0
        for i in range(dim):
            values[i + 1] = scale * (values[i + 1] - values[0])
        for j in range(dim):
            flow = metric[j] * values[1]
            for i in range(1, dim):
                flow += metric[entry(dim, i, j)] * values[i + 1]
            job.flows[facets[j + 1]] += flow
            first_flow -= flow
        job.flows[facets[0]] += first_flow
        if job.squared_areas:
            note_areas(&job, cell, dim)
