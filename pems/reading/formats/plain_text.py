"""The quick way through a text file in which every row is whole and every number is bare."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

_BLOCK, _THREADS = 2**21, 2


class NotPlain(Exception):
    """Something in the file needs the reader that keeps odd rows and cells."""


def plain_blocks(
    file: IO[bytes], first_row: int, separator: str, positions: Sequence[int], fields: int, marks: Mapping[int, str]
) -> Iterator[pa.Table]:
    """The columns with a decimal mark as doubles, with no copy of their text, and the others as text."""
    above = [file.readline(_BLOCK) for _ in range(first_row)]
    if len({*marks.values()}) != 1 or any(line.count(b'"') % 2 or b"\r" in line[:-2] for line in above):
        raise NotPlain
    options = (
        pyarrow.csv.ReadOptions(use_threads=False, block_size=_BLOCK // 4, column_names=list(map(str, range(fields)))),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types={str(p): pa.float64() if p in marks else pa.string() for p in positions},
            include_columns=list(map(str, positions)),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
            decimal_point=min(marks.values()),
        ),
    )

    def parse(block: bytes) -> pa.Table:
        if b'"' in block or not block.isascii():
            raise NotPlain
        try:
            table = pyarrow.csv.read_csv(pa.BufferReader(block), *options)
        except pa.ArrowInvalid:
            raise NotPlain from None
        # Arrow takes "nan" and "inf" for numbers, and the reader counts them as status text.
        if not all(math.isfinite(pc.sum(table[str(p)], min_count=0).as_py()) for p in marks):
            raise NotPlain
        return table

    pending: deque[Future[pa.Table]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        while block := file.read(_BLOCK):
            if len(rest := file.readline(_BLOCK)) == _BLOCK:
                raise NotPlain
            pending.append(pool.submit(parse, block + rest))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        yield from (one.result() for one in pending)
