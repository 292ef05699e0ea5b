"""The travelling source's error, measured alike for every code. Needs only the standard library.

A code reports its final u at `sample_points()`, and nothing else. The norm of H¹(Ω) × H¹(Γ) is a composite Gauss rule
on a grid graded towards the source's last position, with derivatives taken as differences over a tiny distance.

usage: samples.py VALUES.npy REFERENCE.npy    (this needs NumPy)
"""

import math
import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

Point = tuple[float, float]

DISTANCE = 1e-7
GAUSS = [(0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18)]


def sample_points() -> list[Point]:
    return [point for _, stencil in _stencils() for point in stencil]


def relative_error(values: Sequence[float], reference: Sequence[float]) -> float:
    return norm([value - exact for value, exact in zip(values, reference, strict=True)]) / norm(reference)


def norm(values: Sequence[float]) -> float:
    if len(values) != len(sample_points()):
        raise ValueError(f"{len(values)} values for {len(sample_points())} sample points")
    remaining, total = iter(values), 0.0
    for weight, stencil in _stencils():
        value, *neighbours = (next(remaining) for _ in stencil)
        total += weight * (value**2 + sum(((neighbour - value) / DISTANCE) ** 2 for neighbour in neighbours))
    return math.sqrt(total)


def _stencils() -> Iterator[tuple[float, list[Point]]]:
    """Each quadrature weight, with its point and then one neighbour per direction."""
    along_x, along_y = _rule(0.9, 0.0, 24) + _rule(0.9, 1.0, 10), _rule(0.0, 1.0, 20)
    for (x, x_weight), (y, y_weight) in product(along_x, along_y):
        yield x_weight * y_weight, [(x, y), (x + DISTANCE, y), (x, y + DISTANCE)]
    # The boundary holds the error's finest structure, and its points are cheap.
    along_x, along_y = _rule(0.9, 0.0, 240) + _rule(0.9, 1.0, 100), _rule(0.0, 1.0, 60)
    for side in 0.0, 1.0:
        yield from ((weight, [(x, side), (x + DISTANCE, side)]) for x, weight in along_x)
        yield from ((weight, [(side, y), (side, y + DISTANCE)]) for y, weight in along_y)


def _rule(focus: float, end: float, intervals: int) -> list[tuple[float, float]]:
    """Gauss points and weights on intervals that grow from `focus` to `end`. They follow no code's mesh lines."""
    stretch = math.asinh(abs(end - focus) / 0.01)
    breaks = [
        focus + math.copysign(0.01 * math.sinh(stretch * i / intervals), end - focus) for i in range(intervals + 1)
    ]
    return [(a + share * (b - a), weight * abs(b - a)) for a, b in pairwise(breaks) for share, weight in GAUSS]


if __name__ == "__main__":
    import numpy as np

    print(relative_error(np.load(sys.argv[1]).tolist(), np.load(sys.argv[2]).tolist()))
