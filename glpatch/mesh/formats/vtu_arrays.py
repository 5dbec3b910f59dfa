"""The arrays of a VTK file in XML: as text, in base64 or appended raw, and with any of VTK's compressors."""

import lzma
import re
import zlib
from base64 import b64decode
from collections.abc import Callable
from xml.etree.ElementTree import Element, fromstring

import lz4.block
import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.formats.sizes import require_array

NUMBER_TYPES = {
    f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)
}
NUMBER_TYPES |= {"Float32": "f4", "Float64": "f8"}
_DECOMPRESS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda data, size: zlib.decompressobj().decompress(data, size),
    "vtkLZMADataCompressor": lambda data, size: lzma.LZMADecompressor().decompress(data, size),
    "vtkLZ4DataCompressor": lambda data, size: lz4.block.decompress(data, uncompressed_size=size),
}
"""Each gives no more than `size` bytes."""


class _Bytes:
    """Reads on from a `position` in raw data or in base64, of which VTK may pad a header by itself."""

    def __init__(self, data: bytes, position: int, is_raw: bool) -> None:
        self._data = data
        self._position = position
        self._is_raw = is_raw
        self._spare = b""

    def take(self, count: int) -> bytes:
        taken = self._spare
        while len(taken) < count:
            lacking = count - len(taken)
            end = self._position + (lacking if self._is_raw else -(-lacking // 3) * 4)
            if end > len(self._data):
                raise ValueError("an array is cut short")
            if not self._is_raw and (padding := self._data.find(b"=", self._position, end)) >= 0:
                end = padding + 4 - (padding - self._position) % 4
            part = self._data[self._position : end]
            taken += part if self._is_raw else b64decode(part)
            self._position = end
        self._spare = taken[count:]
        return taken[:count]


class VtkFile:
    """Takes a file's bytes. `root` is its XML without the appended data, which need not be valid XML."""

    def __init__(self, data: bytes) -> None:
        appended = re.search(rb"<AppendedData\b([^>]*)>\s*_", data)
        self.root = fromstring(data[: appended.start()] + b"</VTKFile>" if appended else data)
        self._data = data
        self._start = appended.end() if appended else len(data)
        self._is_raw = appended is not None and b"raw" in appended[1]
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._size_type = np.dtype(self._order + NUMBER_TYPES[self.root.get("header_type", "UInt32")])
        self._compressor = self.root.get("compressor")
        if self._compressor and self._compressor not in _DECOMPRESS:
            raise InputError(f"its compressor {self._compressor} is not supported. Save it with zlib")

    def array(self, element: Element, count: int) -> np.ndarray:
        """Return the `count` values of a DataArray."""
        kind = np.dtype(self._order + NUMBER_TYPES[element.attrib["type"]])
        require_array(count, kind.itemsize)
        # Keys of information may stand before the data or after them.
        text = " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()
        form = element.get("format", "ascii")
        if form == "ascii":
            values = np.fromstring(text, float if kind.kind == "f" else np.int64, sep=" ")
            if len(values) < count:
                raise ValueError(f"an array has {len(values):,} values, and should have {count:,}")
            return values[:count].astype(kind.newbyteorder("="))
        if form == "appended":
            stream = _Bytes(self._data, self._start + int(element.attrib["offset"]), self._is_raw)
        else:
            stream = _Bytes(b"".join(text.encode().split()), 0, is_raw=False)
        data = self._payload(stream, count * kind.itemsize)
        return np.frombuffer(data, kind, count).astype(kind.newbyteorder("="))

    def _sizes(self, stream: _Bytes, count: int) -> list[int]:
        return np.frombuffer(stream.take(count * self._size_type.itemsize), self._size_type).tolist()

    def _payload(self, stream: _Bytes, size: int) -> bytes:
        """Return up to `size` bytes of an array, whatever more its header declares."""
        if not self._compressor:
            return stream.take(min(self._sizes(stream, 1)[0], size))
        count, block_size, _ = self._sizes(stream, 3)
        blocks = []
        for packed in self._sizes(stream, count):
            if size > 0 and block_size:
                blocks.append(_DECOMPRESS[self._compressor](stream.take(packed), min(block_size, size)))
                size -= len(blocks[-1])
        return b"".join(blocks)
