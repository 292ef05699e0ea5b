// Triangular factors in the form that substitution reads, and the substitution itself.
//
// A front's columns are stored in strips of up to eight. A strip is its triangle, by columns and with D⁻¹ on the
// diagonal, and then the rows below in tiles of four, the last one filled with zeros. So the forward sweep reads the
// factors as one stream from end to end, and the backward sweep in reverse, as fast as the memory delivers them.

#include <algorithm>
#include <cstdint>
#include <cstring>

#pragma GCC diagnostic ignored "-Wpsabi"  // Vectors are passed only to functions that are inlined.

namespace dynbc {

constexpr long STRIP_WIDTH = 8, TILE_HEIGHT = 4;
constexpr long AHEAD = 8192;  // Bytes by which prefetching into the second cache leads.

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

struct __attribute__((may_alias)) Complex {
    double re, im;
    void operator-=(Complex other) { re -= other.re, im -= other.im; }
};

// Four complex numbers in vector registers, with their real and imaginary parts apart.
struct ComplexFour {
    Four re, im;
    void operator+=(const ComplexFour& other) { re += other.re, im += other.im; }
};

template <class Left, class Right> inline auto operator*(const Left& a, const Right& b) -> decltype(a.re, Left()) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

inline Four lanes(double a, double b, double c, double d) { return Four{a, b, c, d}; }
inline ComplexFour lanes(Complex a, Complex b, Complex c, Complex d) {
    return {Four{a.re, b.re, c.re, d.re}, Four{a.im, b.im, c.im, d.im}};
}
inline double lane(const Four& four, int i) { return four[i]; }
inline Complex lane(const ComplexFour& four, int i) { return {four.re[i], four.im[i]}; }
inline double lane_sum(const Four& four) { return (four[0] + four[2]) + (four[1] + four[3]); }
inline Complex lane_sum(const ComplexFour& four) { return {lane_sum(four.re), lane_sum(four.im)}; }

// Reads real or complex numbers that are stored in single or double precision. Substitution always works in double.
template <class Real, int parts> struct Entries {
    const Real* at;
    static constexpr long bytes = sizeof(Real) * parts;

    Entries operator+(long count) const { return {at + parts * count}; }
    auto operator[](long i) const {
        if constexpr (parts == 1) return double(at[i]);
        else return Complex{at[2 * i], at[2 * i + 1]};
    }
    auto column_of_tile(long j) const {
        if constexpr (parts == 1) return four(j);
        else return ComplexFour{four(2 * j), four(2 * j + 1)};
    }
    Four four(long j) const { return Four{at[4 * j], at[4 * j + 1], at[4 * j + 2], at[4 * j + 3]}; }
    void prefetch(long count, long offset) const {
        for (long line = 0; line < count * bytes; line += 64) __builtin_prefetch((const char*)at + offset + line, 0, 2);
    }
};

// What the parts of one of Cython's numbers are, and how many it has.
template <class Given> auto part_of(Given number) -> decltype(number.real);
float part_of(float);
double part_of(double);
template <class Given> using RealOf = decltype(part_of(Given()));
template <class Given> constexpr int PARTS = sizeof(Given) / sizeof(RealOf<Given>);

template <class Given> inline void add_four(Given* target, const Given* source) {
    RealOf<Given> sums[4 * PARTS<Given>], *to = (RealOf<Given>*)target;
    for (int k = 0; k < 4 * PARTS<Given>; k++) sums[k] = to[k] + ((const RealOf<Given>*)source)[k];
    std::memcpy(to, sums, sizeof(sums));
}

inline long strip_size(long width, long below) {
    return width * (width + 1) / 2 + width * ((below + TILE_HEIGHT - 1) & -TILE_HEIGHT);
}

inline long packed_size(long width, long below) {
    long size = 0;
    for (long left = width; left > 0; left -= STRIP_WIDTH)
        size += strip_size(std::min(left, STRIP_WIDTH), std::max(left - STRIP_WIDTH, 0L) + below);
    return size;
}

// Turn a `panel`, which is stored by columns, into strips.
template <class Given> inline void pack(const Given* panel, long width, long height, Given* strips) {
    constexpr int parts = PARTS<Given>;
    for (long first = 0; first < width; first += STRIP_WIDTH) {
        const long stop = std::min(first + STRIP_WIDTH, width);
        for (long j = first; j < stop; j++)
            for (long i = j; i < stop; i++) *strips++ = panel[j * height + i];
        for (long i = stop; i < height; i += TILE_HEIGHT)
            for (long j = first; j < stop; j++, strips += TILE_HEIGHT) {
                RealOf<Given> column[parts][TILE_HEIGHT] = {};
                const auto* source = (const RealOf<Given>*)(panel + j * height + i);
                const auto copy = [&](long rows) {
                    for (long k = 0; k < parts * rows; k++) column[k % parts][k / parts] = source[k];
                    std::memcpy((void*)strips, column, sizeof(column));
                };
                if (i + TILE_HEIGHT <= height) copy(TILE_HEIGHT);  // As a constant, it takes no loop.
                else copy(height - i);
            }
    }
}

// The values at a strip's rows: scattered over the whole vector, or side by side in a copy.
template <class Scalar> struct Scattered {
    Scalar* x;
    const int32_t* rows;
    Scalar& operator[](long i) const { return x[rows[i]]; }
};

template <class Values> inline auto tile_of(const Values& values, long i) {
    return lanes(values[i], values[i + 1], values[i + 2], values[i + 3]);
}
inline Four tile_of(double* values, long i) { return *(Four*)(values + i); }

template <class Values, class Lanes> inline void subtract(const Values& values, long i, const Lanes& change) {
    for (int k = 0; k < TILE_HEIGHT; k++) values[i + k] -= lane(change, k);
}
inline void subtract(double* values, long i, const Four& change) { *(Four*)(values + i) -= change; }

// `own` holds the values at the strip's pivots, and `others` those at the rows below.
template <int width, class Stored, class Scalar, class Values>
inline void forward_strip(Stored strip, long below, Scalar* own, Values others) {
    Scalar solved[width];
    long k = 0;
    strip.prefetch(strip_size(width, 0), AHEAD);
    for (int j = 0; j < width; j++) solved[j] = own[j];
#pragma GCC unroll 8
    for (int j = 0; j < width; j++) {
        own[j] = strip[k++] * solved[j];
        for (int i = j + 1; i < width; i++) solved[i] -= strip[k++] * solved[j];
    }
    for (long i = 0; i < below; i += TILE_HEIGHT) {
        const Stored tile = strip + k + i * width;
        tile.prefetch(TILE_HEIGHT * width, AHEAD);
        auto change = tile.column_of_tile(0) * solved[0];
        for (int j = 1; j < width; j++) change += tile.column_of_tile(j) * solved[j];
        subtract(others, i, change);
    }
}

template <int width, class Stored, class Scalar, class Values>
inline void backward_strip(Stored strip, long below, Scalar* own, Values others) {
    decltype(strip.column_of_tile(0)) sums[width] = {};
    long k = strip_size(width, 0);
    for (long i = (below - 1) & -TILE_HEIGHT; i >= 0; i -= TILE_HEIGHT) {
        const Stored tile = strip + k + i * width;
        tile.prefetch(TILE_HEIGHT * width, -AHEAD);
        const auto values = tile_of(others, i);
        for (int j = 0; j < width; j++) sums[j] += tile.column_of_tile(j) * values;
    }
    strip.prefetch(k, -AHEAD);
    Scalar solved[width];
#pragma GCC unroll 8
    for (int j = width - 1; j >= 0; j--, k--) {
        solved[j] = own[j];
        solved[j] -= lane_sum(sums[j]);
        for (int i = width - 1; i > j; i--) solved[j] -= strip[--k] * solved[i];
        own[j] = solved[j];
    }
}

// With the width as a constant, the loops over the columns unroll and their values stay in registers.
template <bool forward, int most = STRIP_WIDTH, class Stored, class Scalar, class Values>
inline void sweep_strip(Stored strip, long width, long below, Scalar* own, Values others) {
    if (width == most) {
        if (forward) forward_strip<most>(strip, below, own, others);
        else backward_strip<most>(strip, below, own, others);
    } else if constexpr (most > 1) {
        sweep_strip<forward, most - 1>(strip, width, below, own, others);
    }
}

// For the front with the pivots from `first` on, x becomes D⁻¹ L⁻¹ x, or going backward, U⁻ᵀ x. The last tile reaches
// up to three places past the `rows`, which must be valid, and past the front's height in the work space `local`.
template <bool forward, class Stored, class Scalar>
inline void sweep_front(Stored strips, long length, long first, long width, const int32_t* rows, long below, Scalar* x,
                        Scalar* local) {
    if (width <= STRIP_WIDTH) return sweep_strip<forward>(strips, width, below, x + first, Scattered<Scalar>{x, rows});
    const long height = width + below, last = (width - 1) & -STRIP_WIDTH;
    for (long i = 0; i < width; i++) local[i] = x[first + i];
    for (long i = 0; i < below; i++) local[width + i] = x[rows[i]];
    for (long i = 0; i < TILE_HEIGHT; i++) local[height + i] = {};
    for (long step = 0, done = 0; step <= last; step += STRIP_WIDTH) {
        const long start = forward ? step : last - step, stop = std::min(start + STRIP_WIDTH, width);
        const long size = strip_size(stop - start, height - stop);
        const Stored strip = strips + (forward ? done : length - done - size);
        sweep_strip<forward>(strip, stop - start, height - stop, local + start, local + stop);
        done += size;
    }
    for (long i = 0; i < width; i++) x[first + i] = local[i];
    for (long i = 0; forward && i < below; i++) x[rows[i]] = local[width + i];
}

struct Tree {
    const int32_t *firsts, *rows;
    const int64_t *row_starts, *strip_starts;
};

template <bool forward, class Given>
inline void sweep(Tree tree, long first_front, long stop_front, const Given* factor, void* x, void* local) {
    const Entries<RealOf<Given>, PARTS<Given>> strips = {(const RealOf<Given>*)factor};
    typedef decltype(strips[0]) Scalar;
    for (long step = first_front; step < stop_front; step++) {
        const long f = forward ? step : first_front + stop_front - 1 - step;
        const long length = tree.strip_starts[f + 1] - tree.strip_starts[f];
        const long width = tree.firsts[f + 1] - tree.firsts[f], below = tree.row_starts[f + 1] - tree.row_starts[f];
        sweep_front<forward>(strips + tree.strip_starts[f], length, tree.firsts[f], width,
                             tree.rows + tree.row_starts[f], below, (Scalar*)x, (Scalar*)local);
    }
}

}  // namespace dynbc
