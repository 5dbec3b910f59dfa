"""Decoding text files as people save them, and showing their text safely."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from glpatch.common.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "cp949", "gb18030"]
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""What a terminal obeys, what reorders a line, and what XML forbids. Tabs and line feeds are harmless."""


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot steer the terminal."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class _Printable:
    """A stream that spells out the control characters written to it."""

    def __init__(self, stream: TextIO) -> None:
        self.unfiltered = stream

    def write(self, text: str) -> int:
        return self.unfiltered.write(printable(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


@contextmanager
def printable_output() -> Iterator[None]:
    """Pass all that is printed through `printable`. A progress bar draws on `sys.stdout.unfiltered`."""
    streams = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (stream and _Printable(stream) for stream in streams)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or a Windows code page, with line ends and accents made uniform."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or 0 in data:
            raise InputError("it is not a text file") from None
        text = _from_code_page(data)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


def _from_code_page(data: bytes) -> str:
    """Western text has few accents in a row. Guessing among code pages is reliable only for the rest."""
    from charset_normalizer import from_bytes

    guess = from_bytes(data, cp_isolation=_CODE_PAGES).best() if re.search(rb"[\x80-\xff]{4}", data) else None
    encoding = guess.encoding if guess else "cp1252"
    print(f"note: a file is not UTF-8, and is read as {encoding}. If names look wrong, save it as UTF-8")
    return data.decode(encoding, errors="replace")
