"""The objects in an R file, as the package rdata parses them, with its gaps filled in.

Only what is asked for is converted, so a function or a model beside the data does no harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo
from rdata.parser import RObjectType as Type
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import BYTECODE_SPECIAL_SET, format_float_with_scipen
from rdata.parser._xdr import ParserXDR

# Types that rdata cannot pass over, by their numbers in "R Internals", section 1.8. Every glm has
# an unbound value, and many functions refer to the base namespace.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 247, 248, 250, 252
_HAS_ATTRIBUTES = 1 << 9


@dataclass(frozen=True)
class RValue:
    """An R object. Text that is not marked has the `encoding`, or all text if it `is_forced`."""

    stored: RObject
    encoding: str
    is_forced: bool

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return dict(self._pairs(self.stored.attributes))

    def attribute(self, name: str) -> list:
        """Its values, if it is a vector. Otherwise none."""
        values = self.attributes[name].vector() if name in self.attributes else None
        return [] if values is None else values.tolist()

    def inherits(self, name: str) -> bool:
        return name in self.attribute("class")

    def vector(self) -> np.ndarray | None:
        """Numbers with a mask for NA, or text with None, and bytes where it cannot be decoded."""
        kind = self.stored.info.type
        if kind == Type.STR:
            return np.array([self._text(x) for x in self.stored.value], object)
        return self.stored.value if kind in (Type.LGL, Type.INT, Type.REAL, Type.CPLX) else None

    def members(self) -> list[tuple[str, "RValue"]]:
        """The members of a list or a workspace. One without a name has its number, from 1."""
        if self.stored.info.type != Type.VEC:
            return list(self._pairs(self.stored))
        names = dict(enumerate(self.attribute("names")))
        return [
            (names.get(place) or str(place + 1), replace(self, stored=member))
            for place, member in enumerate(self.stored.value)
        ]

    def _pairs(self, link: RObject | None) -> Iterator[tuple[str, "RValue"]]:
        while link is not None and link.info.type == Type.LIST and link.tag is not None:
            symbol = link.tag.referenced_object or link.tag
            yield str(self._text(symbol.value)), replace(self, stored=link.value[0])
            link = link.value[1]

    def _text(self, stored: RObject) -> str | bytes | None:
        return convert_char(
            stored, default_encoding=self.encoding, force_default_encoding=self.is_forced
        )


def parse_r(data: bytes, encoding: str | None) -> RValue:
    """The object of an .rds file, or the workspace of an .rda file."""
    body = data[5:] if data.startswith(b"RD") else data
    header, _, body = body.partition(b"\n")
    parser = (_Ascii if header.startswith(b"A") else _Binary)(
        memoryview(body), expand_altrep=True, altrep_constructor_dict=_COMPACT_VECTORS
    )
    parsed = parser.parse_all()
    parser.check_complete()
    return RValue(parsed.object, encoding or parsed.extra.encoding or "ascii", bool(encoding))


class _PassingOver:
    """Reads the types that rdata lacks as NULL, and hands it all others."""

    _flags: int | None = None

    def parse_int(self: Any) -> int:
        flags, self._flags = self._flags, None
        return super().parse_int() if flags is None else flags  # type: ignore[misc]

    def parse_R_object(
        self: Any, references: Any = None, repeats: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if references is None else references
        if info_int is None or Type(info_int) not in BYTECODE_SPECIAL_SET:
            flags = self.parse_int()
            if (null := self._passed_over(flags, references)) is not None:
                return null
            self._flags = flags
        return super().parse_R_object(references, repeats, info_int)  # type: ignore[misc]

    def _passed_over(self: Any, flags: int, references: list) -> RObject | None:
        kind = flags & 0xFF
        if kind not in (_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            return None
        null = RObject(_info(Type.NILVALUE), None, None)
        if kind == _RAW:
            self.skip_bytes(self.parse_int())
        elif kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_WEAK_REFERENCE, _PERSISTENT, _PACKAGE):
            references.append(null)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return null


class _Binary(_PassingOver, ParserXDR):
    def skip_bytes(self, count: int) -> None:
        self.file.read(count)


class _Ascii(_PassingOver, ParserASCII):
    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self.file.readline()


def _info(kind: Type) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _sequence(state: RObject) -> tuple[RObjectInfo, np.ndarray]:
    """R stores 6:1 as its length, start and step. rdata ends a falling one too soon."""
    length, start, step = map(int, state.value)
    return _info(Type.INT), (start + step * np.arange(length)).astype(np.int32)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, list[RObject]]:
    """R stores as.character(x) as the numbers. It shows 15 digits, and keeps NA missing."""
    numbers, penalty = state.value[0].value, int(state.value[1].value[0])

    def text(number: float | None) -> bytes | None:
        if number is None or np.isnan(number):
            return None
        return format_float_with_scipen(float(f"{number:.15g}"), penalty).replace(b"inf", b"Inf")

    return _info(Type.STR), [RObject(_info(Type.CHAR), text(x), None) for x in numbers.tolist()]


_COMPACT_VECTORS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _sequence,
    b"deferred_string": _numbers_as_text,
}
