"""The forms that a loaded column takes: timestamps, doubles, text, or doubles mixed with text.

Text costs more memory than the numbers it spells, so a large file's plain numbers are converted block by block, and
only the cells that are something else stay text.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MIXED = pa.struct([("number", pa.float64()), ("text", pa.string())])
OTHER_MARK = {".": ",", ",": "."}


def _bytes(texts: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Where each cell begins, and the bytes that it begins in."""
    _, offsets, content = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    return starts, np.frombuffer(content or b"", np.uint8)


def contains(column: pa.ChunkedArray | pa.Array, character: str) -> bool:
    """Whether any cell has this ASCII character, by a scan of the bytes that is far quicker than a search."""
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        if len(chunk):
            starts, content = _bytes(chunk)
            if (content[starts[0] : starts[-1]] == ord(character)).any():
                return True
    return False


def only_where(wanted: pa.Array, texts: pa.Array) -> pa.Array:
    """Null elsewhere. Given a bare None, older releases of PyArrow garble the text of a sliced array."""
    return pc.if_else(wanted, texts, pa.nulls(len(texts), texts.type))


def cast_numbers(texts: pa.Array, mark: str) -> pa.Array:
    """Raises ArrowInvalid unless every cell is a bare number with this decimal mark."""
    valid, offsets, content = texts.buffers()
    if mark == "," and content is not None:
        swapped = pa.py_buffer(content.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
        texts = pa.Array.from_buffers(pa.string(), len(texts), [valid, offsets, swapped], offset=texts.offset)
    return texts.cast(pa.float64())


def with_plain_numbers(texts: pa.Array, mark: str) -> pa.Array:
    """Doubles if every cell is a bare number, else MIXED."""
    starts, content = _bytes(texts)
    if len(content) and (content.take(starts[:-1], mode="clip") == ord(" ")).any():
        texts = pc.ascii_trim_whitespace(texts)
        starts, content = _bytes(texts)
    if not len(content):
        return pa.nulls(len(texts), pa.float64())
    # A bare number ends in a digit; most words, and "nan" and "inf" among them, do not.
    plain = (content.take(starts[1:] - 1, mode="clip") - np.uint8(ord("0")) < 10) & (starts[1:] > starts[:-1])
    whole = np.count_nonzero(plain) == len(texts) - texts.null_count
    try:
        numbers = cast_numbers(texts if whole else only_where(plain, texts), mark)
    except pa.ArrowInvalid:
        bare = pc.match_substring_regex(texts, rf"^-?\d+(?:\{mark}\d+)?$").fill_null(False)
        whole, numbers = False, cast_numbers(only_where(bare, texts), mark)
    if whole:
        return numbers
    # Taking, unlike masking, lets go of the other cells' bytes.
    rest = texts.take(pa.array(np.arange(len(texts)), mask=numbers.is_valid().to_numpy(zero_copy_only=False)))
    return pa.StructArray.from_arrays([numbers, rest], fields=list(MIXED))


class Converter:
    """`with_plain_numbers` for one column's blocks, with no look at the cells until a block has needed it."""

    def __init__(self, mark: str) -> None:
        self._mark, self._clean = mark, True

    def convert(self, texts: pa.Array) -> pa.Array:
        if self._clean:
            with suppress(pa.ArrowInvalid):
                numbers = cast_numbers(texts, self._mark)
                if math.isfinite(pc.sum(numbers, min_count=0).as_py()):
                    return numbers
            self._clean = False
        return with_plain_numbers(texts, self._mark)


def as_one_column(chunks: Sequence[pa.Array]) -> pa.ChunkedArray:
    if len({chunk.type for chunk in chunks}) > 1:
        nothing = pa.nulls(max(map(len, chunks)), pa.string())
        chunks = [
            chunk
            if chunk.type == MIXED
            else pa.StructArray.from_arrays([chunk, nothing[: len(chunk)]], fields=list(MIXED))
            for chunk in chunks
        ]
    return pa.chunked_array(chunks, chunks[0].type if chunks else pa.string())


def numbers_of(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells that are already numbers, if there can be any."""
    if column.type == MIXED:
        return pc.struct_field(column, "number")
    return None if pa.types.is_string(column.type) else column


def texts_of(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells that are text, if there can be any."""
    if column.type == MIXED:
        return pc.struct_field(column, "text")
    return column if pa.types.is_string(column.type) else None


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type == MIXED:
        return pc.coalesce(texts_of(column), pc.struct_field(column, "number").cast(pa.string()))
    return column.cast(pa.string())


def encoded(column: pa.ChunkedArray) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells as text, and which of them each row holds."""
    array = as_text(column).fill_null("").dictionary_encode().combine_chunks()
    return array.dictionary.to_pylist(), array.indices.to_numpy()


def is_blank(column: pa.ChunkedArray) -> NDArray[np.bool_]:
    blank = np.ones(len(column), dtype=bool)
    if (texts := texts_of(column)) is not None:
        blank &= pc.equal(pc.utf8_trim(texts, " \t\u00a0\x1a\0\ufeff"), "").fill_null(True).to_numpy()
    if (numbers := numbers_of(column)) is not None:
        blank &= numbers.is_null(nan_is_null=True).to_numpy()
    return blank
