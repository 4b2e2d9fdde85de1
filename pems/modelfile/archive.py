"""The sealed zip that holds a model: the same members always give the same bytes."""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

LARGEST = 512 * 2**20
_MOST_MEMBERS = 1_000
_SEAL = b"sha256:"
_DIGEST = 64


class Damaged(ValueError):
    """The archive is not as it was written."""


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def pack(members: Mapping[str, bytes]) -> bytes:
    """The zip comment ends the file, and ends with the SHA-256 of every byte before that."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o644 << 16  # the same on Windows
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=1)
        archive.comment = _SEAL + b"0" * _DIGEST
    body = buffer.getvalue()[:-_DIGEST]
    return body + digest(body).encode()


def is_sealed(content: bytes) -> bool:
    return content[-_DIGEST:] == digest(content[:-_DIGEST]).encode()


def unpack(content: bytes) -> dict[str, bytes]:
    if not content.startswith(b"PK\x03\x04"):
        raise Damaged("it is not a model file")
    if not is_sealed(content):
        raise Damaged("its contents do not match its SHA-256 hash, so it was damaged or edited")
    return members(content)


def members(content: bytes) -> dict[str, bytes]:
    """Whatever the zip holds, sealed or not."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            if len(entries) > _MOST_MEMBERS or sum(entry.file_size for entry in entries) > LARGEST:
                raise Damaged(f"it unpacks to more than {LARGEST // 2**20} MB or {_MOST_MEMBERS:,} members")
            if len({entry.filename for entry in entries}) < len(entries):
                raise Damaged("it holds a member twice")
            # Reading by the stated size stops an entry that understates it.
            return {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}
    except Damaged:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise Damaged(f"it is not a whole zip archive ({error})") from None


def array_bytes(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
    return buffer.getvalue()


def bytes_array(content: bytes) -> np.ndarray:
    """Plain numbers only: nothing here can unpickle."""
    buffer = io.BytesIO(content)
    np.lib.format.read_magic(buffer)
    shape, _, kind = np.lib.format.read_array_header_1_0(buffer)
    if kind.kind not in "fiub":
        raise Damaged("an array holds something other than numbers")
    return np.frombuffer(content, kind, offset=buffer.tell()).reshape(shape)
