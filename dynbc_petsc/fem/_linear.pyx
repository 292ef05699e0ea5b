"""Matrices of P1, which have one number for each edge."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t

cdef struct Job:
    double* weights
    const int32_t* edges
    const double* metrics
    const double* volumes
    const double* diffusion
    const double* reaction
    Py_ssize_t cells, diffusion_step, reaction_step


cdef inline void note_ends(const int32_t* cells, const int32_t* edges, Py_ssize_t count, const int64_t* corners,
                           int32_t* ends, int width, int each) noexcept:
    cdef Py_ssize_t cell, edge
    cdef int32_t a, b
    cdef int j
    for cell in range(count):
        for j in range(each):
            a, b = cells[cell * width + corners[2 * j]], cells[cell * width + corners[2 * j + 1]]
            edge = edges[cell * each + j]
            ends[2 * edge], ends[2 * edge + 1] = min(a, b), max(a, b)


def pattern(const int32_t[:, ::1] cells, const int32_t[:, ::1] edges, const int64_t[:, ::1] corners,
            Py_ssize_t edge_count, Py_ssize_t size):
    """Row starts and sorted columns, where the diagonal is, and where each edge is above and below the diagonal."""
    if size + 2 * edge_count > INT32_MAX:
        raise OverflowError
    cdef int32_t[:, ::1] places = np.empty((edge_count, 2), np.int32)
    cdef int32_t[::1] starts = np.zeros(size + 1, np.int32), diagonal = np.zeros(size, np.int32)
    cdef int32_t[::1] free = np.zeros(size, np.int32), columns = np.empty(size + 2 * edge_count, np.int32)
    cdef int32_t[::1] by_low = np.empty(edge_count, np.int32), next_by_high = np.empty(size, np.int32)
    cdef Py_ssize_t edge, row, k, lows = 0, highs = 0, at = 0
    cdef int32_t low, high
    if corners.shape[0] == 6:  # At first, `places` holds the ends.
        note_ends(&cells[0, 0], &edges[0, 0], cells.shape[0], &corners[0, 0], &places[0, 0], 4, 6)
    else:
        note_ends(&cells[0, 0], &edges[0, 0], cells.shape[0], &corners[0, 0], &places[0, 0], cells.shape[1],
                  corners.shape[0])
    for edge in range(edge_count):
        free[places[edge, 0]] += 1
        diagonal[places[edge, 1]] += 1
    for row in range(size):
        starts[row + 1] = starts[row] + diagonal[row] + 1 + free[row]
        next_by_high[row], highs = highs, highs + diagonal[row]
        free[row], lows = lows, lows + free[row]
        diagonal[row] += starts[row]
    # Sort the edges by their higher end, with `columns` as room, and then by their lower one.
    for edge in range(edge_count):
        columns[next_by_high[places[edge, 1]]] = edge
        next_by_high[places[edge, 1]] += 1
    for k in range(edge_count):
        low = places[columns[k], 0]
        by_low[free[low]] = columns[k]
        free[low] += 1
    for row in range(size):
        free[row], columns[diagonal[row]] = starts[row], row
    for k in range(edge_count):
        edge = by_low[k]
        low, high = places[edge, 0], places[edge, 1]
        at = max(at, diagonal[low]) + 1
        places[edge, 0], places[edge, 1] = at, free[high]
        columns[at], columns[free[high]] = high, low
        free[high] += 1
    return np.asarray(starts), np.asarray(columns), np.asarray(diagonal), np.asarray(places)


cdef inline void add_all(Job job, int dim) noexcept:
    """The edges come in the order of `entity_corners`, and ∇λ_0 is minus the sum of the other gradients."""
    cdef double couplings[6]
    cdef const double* g = job.metrics
    cdef double stiffness, mass
    cdef Py_ssize_t cell
    cdef int j, each = dim * (dim + 1) // 2
    for cell in range(job.cells):
        mass = job.reaction[cell * job.reaction_step] * job.volumes[cell] * (1.0 / ((dim + 1) * (dim + 2)))
        stiffness = job.diffusion[cell * job.diffusion_step] * job.volumes[cell]
        if not g:
            for j in range(each):
                job.weights[job.edges[cell * each + j]] += mass
            continue
        if dim == 1:
            couplings[0] = -g[0]
        elif dim == 2:
            couplings[0], couplings[1], couplings[2] = g[1], -g[1] - g[2], -g[0] - g[1]
        else:
            couplings[0], couplings[1], couplings[2] = -g[0] - g[1] - g[2], -g[1] - g[3] - g[4], -g[2] - g[4] - g[5]
            couplings[3], couplings[4], couplings[5] = g[1], g[2], g[4]
        for j in range(each):
            job.weights[job.edges[cell * each + j]] += stiffness * couplings[j] + mass
        g += each


def add_cells(double[::1] weights, const int32_t[:, ::1] edges, const double[::1] volumes,
              const double[:, ::1] reaction, const double[:, ::1] diffusion, const double[:, ::1] metrics):
    """Add ∫ diffusion ∇v·∇w + reaction v w for the two ends of each edge; without `metrics`, the reaction alone.

    Of the coefficients, which have a row for each cell or one for all, only the means count.
    """
    cdef Job job = Job(&weights[0], &edges[0, 0], NULL, &volumes[0], &diffusion[0, 0], &reaction[0, 0], edges.shape[0],
                       diffusion.shape[1] if diffusion.shape[0] > 1 else 0,
                       reaction.shape[1] if reaction.shape[0] > 1 else 0)
    if metrics is not None:
        job.metrics = &metrics[0, 0]
    if edges.shape[1] == 6:  # Constant sizes let the compiler unroll.
        add_all(job, 3)
    elif edges.shape[1] == 3:
        add_all(job, 2)
    else:
        add_all(job, 1)


def entries(const double[::1] weights, const double[::1] row_sums, const int32_t[::1] columns,
            const int32_t[::1] diagonal, const int32_t[:, ::1] places):
    """Those of the symmetric matrix with the edges' `weights` and the given sums."""
    result = np.empty(columns.shape[0])
    cdef double[::1] written = result, left = np.array(row_sums)
    cdef Py_ssize_t edge, row
    for edge in range(weights.shape[0]):
        written[places[edge, 0]] = written[places[edge, 1]] = weights[edge]
        left[columns[places[edge, 0]]] -= weights[edge]
        left[columns[places[edge, 1]]] -= weights[edge]
    for row in range(diagonal.shape[0]):
        written[diagonal[row]] = left[row]
    return result
