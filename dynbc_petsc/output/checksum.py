"""A checksum that ranks compute on their own rows and add up, so that it does not depend on the partition."""

from __future__ import annotations

import numpy as np

MODULUS = 2**64
_CHUNK = 2**14
_STRIDE, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def checksum(rows: np.ndarray, first_row: int) -> int:
    """Σ mix(word + position · stride) mod 2⁶⁴ over the little-endian words of a block that starts at `first_row`.

    The mix, SplitMix64's, is a bijection, so a change of any one word changes the sum. Checkpoints store this
    number: it is part of their format.
    """
    if not rows.size:
        return 0
    little_endian = np.ascontiguousarray(rows, dtype=rows.dtype.newbyteorder("<"))
    words = little_endian.ravel().view(f"<u{min(rows.itemsize, 8)}")
    position = 1 + first_row * (words.size // len(rows))
    total = 0
    for start in range(0, words.size, _CHUNK):
        mixed = words[start : start + _CHUNK].astype(np.uint64)
        mixed += np.arange(position + start, position + start + mixed.size, dtype=np.uint64) * _STRIDE
        mixed ^= mixed >> np.uint64(30)
        mixed *= _FIRST
        mixed ^= mixed >> np.uint64(27)
        mixed *= _SECOND
        mixed ^= mixed >> np.uint64(31)
        total += int(mixed.sum())
    return total % MODULUS
