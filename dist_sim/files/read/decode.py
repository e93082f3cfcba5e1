"""Find a text file's encoding, and read its lines."""

import codecs
import io
import itertools
import re

from dist_sim.files.read.unpack import Content
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x80-\xffA-Za-z ]{0,400}")
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5")
_BLOCK = 2**22


def find_encoding(content: Content, declared: str | None, notes: list[str]) -> str:
    """An encoding in which the whole file decodes. A guessed code page is noted."""
    data = content.data
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or declared or _unmarked_utf16(data)
    if encoding is not None:
        if not _decodes(data, encoding):
            raise InputError(
                f"{content.name} is not valid {encoding} throughout. "
                "Save it again as UTF-8, or correct data.encoding."
            )
        return encoding
    start = data[:4096].rstrip(b"\x00")
    if len(re.findall(rb"[\x00-\x08]", start)) > max(0.01 * len(start), 2):
        raise InputError(
            f"{content.name} is in no format that can be read. Save it as CSV, Parquet, Feather, "
            "Excel, R, Stata, SAS or SPSS. If it is text, set data.encoding."
        )
    if _decodes(data, "utf-8"):
        return "utf-8"
    words = [word[0] for word in itertools.islice(_FOREIGN_WORD.finditer(data), 2000)]
    if sum(_decodes(word, "utf-8") for word in words) >= len(words) / 2:
        _refuse_mixture(content)
    encoding = _code_page(data, words)
    example = words[0].decode(encoding, "replace").strip()
    advice = f"If {example!r} looks wrong, set data.encoding."
    notes.append(warning(f"{content.name} is not UTF-8, and was read as {encoding}. {advice}"))
    return encoding


def open_text(content: Content, encoding: str) -> io.TextIOWrapper:
    """The text, with any kind of line ending, and without the padding that DOS left at its end."""
    data = content.data
    if data.endswith((b"\x1a", b"\x00")) and not re.match(r"utf.?(16|32)", encoding.lower()):
        data = data.rstrip(b"\x1a\x00")
    return io.TextIOWrapper(io.BytesIO(data), encoding=encoding)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters have a zero as their high byte."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.3 * len(high) and low.count(0) < 0.02 * len(low):
            return name
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _refuse_mixture(content: Content) -> None:
    """A code page would garble all the valid UTF-8 for the sake of a few other bytes."""
    try:
        content.data.decode()
    except UnicodeDecodeError as error:
        line = content.data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{content.name} is mostly UTF-8, but line {line} is not. Correct that line, or set "
            "data.encoding, for example to cp1252."
        ) from None


def _code_page(data: bytes, words: list[bytes]) -> str:
    # Western text has an accent here and there. Detectors err on so little evidence, so they are
    # asked only about whole words outside ASCII.
    if sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in words) > 0.2 * len(words):
        import charset_normalizer

        sample = b" ".join(dict.fromkeys(words))
        for guess in charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)):
            if _decodes(data, guess.encoding):
                return guess.encoding
    for name in ("cp1252", "cp1250"):
        if _decodes(data, name):
            return name
    raise InputError(
        "The file is not UTF-8, and its code page is unclear. Save it as UTF-8, or set "
        "data.encoding, for example to cp850, mac-roman, cp932 or gbk."
    )
