"""Random numbers that belong to a record's id, not to its position.

The hash is written out here (FNV-1a, then SplitMix64), so no library's version can change it.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from crossfoot.methods.arrays import FloatArray, KeyArray, by_pieces, filled, scramble

_PRIME = np.uint64(0x100000001B3)


def record_keys(ids: Any, seed: int) -> KeyArray:
    """A 64-bit random key for each id's text."""
    text = ids if isinstance(ids, pa.ChunkedArray) else pa.chunked_array([pa.array(ids)])
    start = scramble(np.array([seed % 2**64], dtype=np.uint64))[0]

    def keys_at(piece: slice) -> KeyArray:
        return scramble(np.concatenate([_hash(chunk, start) for chunk in text[piece].cast(pa.large_string()).chunks]))

    return filled(np.empty(len(text), dtype=np.uint64), keys_at)


def _hash(text: pa.Array, start: np.uint64) -> KeyArray:
    _, offset_buffer, byte_buffer = text.buffers()
    offsets = np.frombuffer(offset_buffer, dtype=np.int64)[text.offset : text.offset + len(text) + 1]
    characters = np.frombuffer(byte_buffer or b"", dtype=np.uint8)
    lengths = np.diff(offsets)
    keys = np.full(len(text), start)
    shortest, starts = lengths.min(initial=2**62), offsets[:-1]
    for place in range(int(lengths.max(initial=0))):
        if place < shortest:
            keys ^= characters[place:].take(starts)
            keys *= _PRIME
        else:
            longer = np.flatnonzero(lengths > place)
            keys[longer] = (keys[longer] ^ characters[starts[longer] + place]) * _PRIME
    return keys


def uniform(keys: KeyArray, purpose: str) -> FloatArray:
    """A draw strictly between 0 and 1 for each key. Each purpose has draws of its own."""
    salt = record_keys([purpose], 0)[0]

    def drawn(some: KeyArray) -> FloatArray:
        return ((scramble(some ^ salt) >> np.uint64(12)) + 0.5) / 2.0**52

    return by_pieces(drawn, keys.ravel()).reshape(keys.shape)
