"""Read any source as a stream of Arrow batches."""

from collections.abc import Hashable
from dataclasses import dataclass

import pyarrow as pa

from flamematch.reading.options import ReadOptions
from flamematch.reading.tables import read_table


@dataclass(frozen=True)
class Stream:
    batches: pa.RecordBatchReader
    notes: list[str]
    codes: dict[Hashable, dict[str, float]]


def stream_table(source: object, options: ReadOptions) -> Stream:
    table = read_table(source, options)
    return Stream(
        pa.Table.from_pandas(table.frame, preserve_index=False).to_reader(), table.notes, table.codes
    )
