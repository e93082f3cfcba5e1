"""Tell a file's format, and pass it to the reader of that format."""

import re
from pathlib import Path

from dist_sim.files.read.decode import find_encoding
from dist_sim.files.read.delimited import read_delimited
from dist_sim.files.read.excel import read_excel
from dist_sim.files.read.guide import is_description, read_guide
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.statistical import read_statistical
from dist_sim.files.read.typed import damaged, read_feather, read_parquet
from dist_sim.files.read.unpack import Content, read_content
from dist_sim.support.errors import InputError

# A file's first bytes tell its format more surely than its name does.
_SIGNATURES = {
    "parquet": rb"PAR1\x15|PAR1.*\x00",
    "feather": rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[AX][23]\n|X\n\x00\x00\x00",
}


def read_raw(path: Path, options: ReadOptions) -> RawTable:
    if re.match(r"(https?|ftp|s3|gs):/", str(path)):
        raise InputError("data.path must be a file on this machine. Download the data first.")
    return parse_content(read_content(path, options.member), path, options)


def parse_content(content: Content, path: Path, options: ReadOptions) -> RawTable:
    """The table in unpacked bytes. Files that belong with it are sought beside `path`."""
    if not content.data:
        raise InputError(f"{content.name} is empty.")
    start = content.data[:200]
    form = next((f for f, sign in _SIGNATURES.items() if re.match(sign, start, re.DOTALL)), None)
    if form is None and content.name.lower().endswith(".por"):
        form = "por"
    if form is None and content.name.lower().endswith(".rds") and start.startswith(b"A\n"):
        form = "r"
    if form is None:
        return _read_text(content, path, options)
    try:
        if form == "r":
            from dist_sim.files.read.r_files import read_r  # rdata is slow to import

            return read_r(content, options)
        if form == "excel":
            return read_excel(content, options)
        if form in ("parquet", "feather"):
            return read_parquet(content) if form == "parquet" else read_feather(content)
        return read_statistical(content, form, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a file that it cannot take
        raise damaged(content, {"r": "R data"}.get(form, form), error) from None


def _read_text(content: Content, path: Path, options: ReadOptions) -> RawTable:
    notes: list[str] = []
    encoding = find_encoding(content, options.encoding, notes)
    if is_description(content, encoding):
        raw = read_guide(content, encoding, path.parent, options)
    else:
        raw = read_delimited(content, encoding, options)
    raw.notes[:0] = notes
    return raw
