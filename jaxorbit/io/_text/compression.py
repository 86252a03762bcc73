"""A file's bytes, unpacked if it is compressed."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile)
_PIECE = 2**20  # bytes; asking for a whole file's limit at once would reserve that much memory
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_COMPRESS_MARK = b"\x1f\x9d"
_FIRST_WIDTH, _CLEAR = 9, 256


def _uncompress(file: IO[bytes]) -> Iterator[bytes]:
    """Unix ``compress``: LZW, with codes that widen as the table of phrases grows."""
    head = file.read(3)
    widest = head[-1] & 0x1F
    can_clear = bool(head[-1] & 0x80)
    if len(head) < 3 or not _FIRST_WIDTH <= widest <= 16:
        raise EOFError("its .Z header is not valid")
    alphabet = [bytes([byte]) for byte in range(256)] + ([b""] if can_clear else [])
    phrases = list(alphabet)
    width = _FIRST_WIDTH
    previous = b""
    # Codes come in groups of eight, and a change of width discards the rest of a group.
    while group := file.read(width):
        bits = int.from_bytes(group, "little")
        for place in range(8 * len(group) // width):
            code = (bits >> (place * width)) & ((1 << width) - 1)
            if can_clear and code == _CLEAR:
                phrases = list(alphabet)
                width = _FIRST_WIDTH
                previous = b""
                break
            if code > len(phrases) or (code == len(phrases) and not previous):
                raise EOFError("a code is not in its table")
            phrase = phrases[code] if code < len(phrases) else previous + previous[:1]
            if previous and len(phrases) < 1 << widest:
                phrases.append(previous + phrase[:1])
            previous = phrase
            yield phrase
            if len(phrases) == 1 << width and width < widest:
                width += 1
                break


def unpacked(file: Any) -> Iterator[bytes]:
    """The content of a buffered binary file, piece by piece: plain, gzip, bzip2, xz or .Z."""
    head = file.peek(8)
    if head.startswith(_COMPRESS_MARK):
        yield from _uncompress(file)
        return
    opener = next((opener for mark, opener in _OPENERS.items() if head.startswith(mark)), None)
    source = opener(file) if opener else file
    try:
        while piece := source.read(_PIECE):
            yield piece
    except OSError as error:
        if opener is None or error.errno:
            raise
        raise EOFError(error) from None  # how bz2 reports damage
