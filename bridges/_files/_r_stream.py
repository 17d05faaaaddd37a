"""The numbers and strings of R's serialization format, in its binary and text forms."""

import re
import struct

import numpy as np

from bridges._files._r_node import NA_INTEGER

_ESCAPES = dict(zip(b"abfnrtv", b"\a\b\f\n\r\t\v", strict=True))


class BinaryStream:
    def __init__(self, data: bytes, position: int, byte_order: str) -> None:
        self._data, self._position, self._order = data, position, byte_order
        self._integer = struct.Struct(f"{byte_order}i").unpack_from

    def _advance(self, size: int) -> int:
        start = self._position
        if not 0 <= size <= len(self._data) - start:
            raise EOFError("it ends too soon")
        self._position += size
        return start

    def integer(self) -> int:
        return self._integer(self._data, self._advance(4))[0]

    def array(self, dtype: str, length: int) -> np.ndarray:
        stored = np.dtype(dtype).newbyteorder(self._order)  # type: ignore[arg-type]
        start = self._advance(length * stored.itemsize)
        return np.frombuffer(self._data, stored, length, start).astype(dtype)

    def string(self, length: int) -> bytes:
        start = self._advance(length)
        return self._data[start : start + length]


class TextStream:
    """What ``ascii = TRUE`` writes: one word for each value, with blanks in strings escaped."""

    def __init__(self, data: bytes, position: int) -> None:
        if not data.endswith(b"\n"):
            raise EOFError("it ends too soon")
        self._words = iter(data[position:].split())

    def _word(self) -> bytes:
        if word := next(self._words, None):
            return word
        raise EOFError("it ends too soon")

    def integer(self) -> int:
        word = self._word()
        return NA_INTEGER if word == b"NA" else int(word)

    def _double(self) -> float:
        word = self._word().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "0x" in word else float(word)

    def array(self, dtype: str, length: int) -> np.ndarray:
        if dtype == "c16":
            return self.array("f8", 2 * length).view(dtype)
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(self._word(), 16)}[dtype]
        return np.array([read() for _ in range(length)], dtype=dtype)

    def string(self, length: int) -> bytes:
        raw = re.sub(rb"\\([0-7]{3}|.)", _unescape, self._word()) if length else b""
        if len(raw) != length:
            raise ValueError("a string has the wrong length")
        return raw


def _unescape(found: re.Match[bytes]) -> bytes:
    code = found[1]
    return bytes([int(code, 8) if len(code) == 3 else _ESCAPES.get(code[0], code[0])])
