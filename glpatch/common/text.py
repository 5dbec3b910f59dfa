"""Decoding text files as people save them."""

import codecs
import re
import unicodedata

from glpatch.common.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "cp949", "gb18030"]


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
