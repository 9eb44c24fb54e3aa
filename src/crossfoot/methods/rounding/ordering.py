"""The order in which the units fly, by a radix sort.

NumPy's own sort takes five times as long on some processors, such as AMD's that have AVX-512.
"""

import re

import numpy as np

from crossfoot.methods.arrays import IntArray, KeyArray, filled
from crossfoot.methods.rounding.compiling import compiled

_DIGIT = 10  # bits that one pass sorts by


def stable_order(keys: KeyArray) -> IntArray:
    """What a stable argsort gives. Sorting the keys with their positions inside is quicker, if there is room."""
    used, bits = int(np.bitwise_or.reduce(keys)), len(keys).bit_length()
    spans = [match.span() for match in re.finditer("1+", f"{used:064b}")]
    if used.bit_count() + bits > 64:
        return np.argsort(keys, kind="stable")

    def packed_at(piece: slice) -> KeyArray:
        found, shift = np.arange(piece.start, piece.stop, dtype=np.uint64), bits
        for start, end in reversed(spans):
            found |= (keys[piece] >> np.uint64(64 - end) & np.uint64(2 ** (end - start) - 1)) << np.uint64(shift)
            shift += end - start
        return found

    packed = filled(np.empty(len(keys), dtype=np.uint64), packed_at)
    spare = np.empty_like(packed)
    for shift in range(bits, bits + used.bit_count(), _DIGIT):
        _sort_by_digit(packed, shift, spare)
        packed, spare = spare, packed
    packed &= np.uint64(2**bits - 1)
    return packed.view(np.int64)


@compiled
def _sort_by_digit(values: KeyArray, shift: int, into: KeyArray) -> None:
    """Values that have the same digit keep their order."""
    by, mask = np.uint64(shift), np.uint64(2**_DIGIT - 1)
    places = np.zeros(2**_DIGIT, dtype=np.int64)
    for value in values:
        places[value >> by & mask] += 1
    start = 0
    for digit in range(len(places)):
        places[digit], start = start, start + places[digit]
    for value in values:
        into[places[value >> by & mask]] = value
        places[value >> by & mask] += 1
