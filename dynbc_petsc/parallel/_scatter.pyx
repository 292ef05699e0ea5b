"""NumPy's ufunc.at, at compiled speed."""

from libc.stdint cimport int32_t, int64_t

ctypedef fused value_t:
    double
    int32_t

ctypedef fused index_t:
    int32_t
    int64_t


def fold(value_t[:, ::1] target, const index_t[::1] indices, const value_t[:, ::1] values, int operation):
    """Operation 0 adds, 1 keeps the larger value and 2 the smaller."""
    cdef Py_ssize_t i, j, row
    for i in range(indices.shape[0]):
        row = indices[i]
        if row < 0:
            continue
        for j in range(target.shape[1]):
            if operation == 0:
                target[row, j] += values[i, j]
            elif operation == 1:
                target[row, j] = max(target[row, j], values[i, j])
            else:
                target[row, j] = min(target[row, j], values[i, j])
