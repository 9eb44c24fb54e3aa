"""Nested dataclasses of arrays as a table of named blobs, and back. An array that appears twice is stored once."""

import dataclasses
import hashlib
import io
import json
from functools import cache, reduce
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
from scipy import sparse

Packed = TypeVar("Packed")
_OUTLINE = "outline"


def pack(thing: object) -> pa.Table:
    blobs: dict[str, bytes] = {}

    def outline(part: object) -> object:
        if isinstance(part, np.ndarray):
            is_small = part.dtype == np.int64 and np.abs(part).max(initial=0) < 2**31
            np.save(buffer := io.BytesIO(), part.astype(np.int32) if is_small else part, allow_pickle=False)
            name = hashlib.sha256(buffer.getbuffer()).hexdigest()[:20]
            if name not in blobs:
                blobs[name] = len(buffer.getbuffer()).to_bytes(8) + pa.compress(
                    buffer.getbuffer(), "zstd", asbytes=True
                )
            return name
        if isinstance(part, sparse.csr_array):
            return [outline(part.data), outline(part.indices), outline(part.indptr), list(map(int, part.shape))]
        if dataclasses.is_dataclass(part):
            return {field.name: outline(getattr(part, field.name)) for field in dataclasses.fields(part)}
        if isinstance(part, dict):
            return {key: outline(value) for key, value in part.items()}
        return list(map(outline, part)) if isinstance(part, list) else part

    blobs[_OUTLINE] = json.dumps(outline(thing)).encode()
    return pa.table({"name": list(blobs), "data": pa.array(blobs.values(), pa.large_binary())})


def unpack(table: pa.Table, kind: type[Packed], *path: str) -> Packed:
    """The whole, or the part that these fields lead to. Nothing else is decompressed."""
    blobs = dict(zip(table["name"].to_pylist(), table["data"], strict=True))

    @cache
    def array(name: str) -> object:
        blob = blobs[name].as_py()
        return np.load(io.BytesIO(pa.decompress(blob[8:], int.from_bytes(blob[:8]), "zstd")), allow_pickle=False)

    def built(part: Any, kind: Any) -> object:
        origin = get_origin(kind) or kind
        if origin is np.ndarray:
            return array(part)
        if origin is sparse.csr_array:
            return sparse.csr_array(tuple(map(array, part[:3])), tuple(part[3]))
        if dataclasses.is_dataclass(kind):
            hints = get_type_hints(kind)
            return cast(type, kind)(**{name: built(value, hints[name]) for name, value in part.items()})
        if origin is dict:
            return {key: built(value, get_args(kind)[1]) for key, value in part.items()}
        return [built(value, get_args(kind)[0]) for value in part] if origin is list else part

    return cast(Packed, built(reduce(dict.__getitem__, path, json.loads(blobs[_OUTLINE].as_py())), kind))
