"""A file's bytes, out of any compression, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from dist_sim.files.limits import check_bytes
from dist_sim.files.names import Finder, listing
from dist_sim.support.errors import InputError

_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
_TABLE_NAME = re.compile(
    r".*\.(csv|tsv|tab|parquet|feather|arrow|xls[xmb]?|ods|dta|sas7bdat|xpt|z?sav|por"
    r"|rds|rda|rdata|gz|bz2|xz|zst)",
    re.IGNORECASE,
)
_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_DAMAGE = OSError, EOFError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError
_BLOCK = 2**24
_MOST_LAYERS = 3


class Content(NamedTuple):
    name: str
    data: bytes


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the faults of a disk or an archive into messages."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"There is no file {name}. Check data.path.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder. Set data.path to a file in it.") from None
    except PermissionError:
        raise InputError(f"You have no permission to read {name}.") from None
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"{name} cannot be unpacked here ({error}). Unpack it first.") from None
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be read, and may be cut short: {error}.") from None


def read_content(path: Path, member: str | None = None) -> Content:
    """The file itself or, for an archive, the one table in it."""
    with reading(str(path)):
        check_bytes(path.stat().st_size, path.name)
        return unpack(Content(path.name, path.read_bytes()), member)


def unpack(content: Content, member: str | None = None) -> Content:
    for _ in range(_MOST_LAYERS + 1):
        if content.data.startswith(tuple(_STREAMS)):
            content = _decompress(content)
        elif content.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(io.BytesIO(content.data)) as archive:
                if any(part in archive.namelist() for part in _WORKBOOK_PARTS):
                    check_bytes(sum(part.file_size for part in archive.infolist()), content.name)
                    return content
                content = read_member(archive, _choose(content.name, archive.namelist(), member))
        elif content.data[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in content.data[:257]:
            content = _from_tar(content, member)
        else:
            return content
    raise InputError(f"{content.name} lies in archives within archives. Unpack it first.")


def read_member(archive: zipfile.ZipFile, name: str) -> Content:
    size = archive.getinfo(name).file_size
    check_bytes(size, name)
    with archive.open(name) as stream:
        return Content(PurePosixPath(name).name, stream.read(size + 1))


def _from_tar(content: Content, member: str | None) -> Content:
    with tarfile.open(fileobj=io.BytesIO(content.data)) as archive:
        files = {entry.name: entry for entry in archive if entry.isfile()}
        entry = files[_choose(content.name, list(files), member)]
        check_bytes(entry.size, entry.name)
        stream = archive.extractfile(entry)
        return Content(PurePosixPath(entry.name).name, stream.read() if stream else b"")


def _decompress(content: Content) -> Content:
    packed = io.BytesIO(content.data)
    opener = next(opener for magic, opener in _STREAMS.items() if content.data.startswith(magic))
    unpacked = io.BytesIO()
    with opener(packed) as stream:
        while block := stream.read(_BLOCK):
            unpacked.write(block)
            check_bytes(unpacked.tell(), content.name)
            if unpacked.tell() >= 8 * _BLOCK:
                # The rate so far foretells the size, so an outsize file is refused early.
                foretold = unpacked.tell() * len(content.data) / packed.tell()
                check_bytes(foretold / 1.5, content.name)
    name = PurePosixPath(content.name)
    packed_suffix = name.suffix.lower() in (".gz", ".bz2", ".xz", ".zst")
    return Content(name.stem if packed_suffix else content.name, unpacked.getvalue())


def _choose(archive: str, entries: list[str], member: str | None) -> str:
    files = [x for x in entries if not (x.endswith("/") or PurePosixPath(x).name.startswith("."))]
    if member is not None:
        named = [entry for entry in files if PurePosixPath(entry).name.lower() == member.lower()]
        return named[0] if len(named) == 1 else Finder(files, "file").one(member, "data.member")
    tables = [entry for entry in files if _TABLE_NAME.fullmatch(entry)] or files
    if not tables:
        raise InputError(f"The archive {archive} is empty.")
    if any(entry.lower().endswith(".dsc") for entry in files):
        raise InputError(f"{archive} holds a GUIDE description. Unpack it, and name the .dsc file.")
    if len(tables) > 1:
        raise InputError(
            f"{archive} holds several files: {listing(tables)}. Choose one with data.member, "
            "or use data=ce for a BLS zip."
        )
    return tables[0]
