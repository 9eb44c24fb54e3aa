"""Parquet. A row is the record's number, from 1."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from crossfoot.errors import DataError
from crossfoot.readers.opened import BATCH_ROWS, UNGROUPED, Opened, Request, as_text, batch, refuse_wide


def open_file(request: Request) -> Opened:
    damaged = DataError(
        f"{request.name} is not a whole Parquet file of plain columns", remedy="Copy or export it again."
    )
    try:
        schema = pq.read_schema(request.path)
    except (pa.ArrowException, OSError, ValueError):
        raise damaged from None
    header = schema.names
    refuse_wide(request.name, len(header))

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        names, first = [header[place] for place in chosen], 1
        try:
            with pq.ParquetFile(request.path, page_checksum_verification=True) as file:
                for part in file.iter_batches(BATCH_ROWS, columns=names):
                    part.validate(full=True)
                    yield batch(
                        np.arange(first, first + len(part)),
                        [as_text(part[name], request.options.decimal) for name in names],
                    )
                    first += len(part)
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise damaged from None

    single = [place for place, kind in enumerate(schema.types) if kind == pa.float32()]
    return Opened(header, batches, {"format": "parquet"}, decimal=request.options.decimal or UNGROUPED, single=single)
