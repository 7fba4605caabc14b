"""From bytes to lines, however an editor saved them."""

import codecs
import re
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MINUS = "\u2212\u2010\u2011\u2013"
_SPACES = "\u00a0\u2007\u2009\u202f"
_PLAIN = str.maketrans(_MINUS + _SPACES, "-" * len(_MINUS) + " " * len(_SPACES), "\ufeff\u200b\x1a")
_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")


class Line(NamedTuple):
    number: int
    text: str


def encoding_of(start: bytes) -> str | None:
    """What the first four bytes show, if anything."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    zeros = tuple(byte == 0 for byte in start)
    if zeros[2:] == (True, True) and not zeros[0]:
        return "utf-32-le"
    if zeros[:2] == (True, True) and zeros[3:] == (False,):
        return "utf-32-be"
    if len(start) >= 2 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def decode(content: bytes, is_whole: bool = True) -> str:
    """Text with plain line ends, minus signs and spaces. A beginning may end within a character."""
    encoding = encoding_of(content[:4])
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(content, is_whole)
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"it is not valid {encoding} at byte {error.start}; save it as UTF-8"
            ) from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(
            "it is a binary file of a kind that is not read; save it as text, .npy, .npz, "
            ".xlsx, or .mat with -v7"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN)
    if text.isascii():
        return text
    return re.sub(f"(?<=10)[{_RAISED}]+", lambda power: "^" + power[0].translate(_LOWERED), text)


def at_line(line: int, problem: object) -> ValueError:
    return ValueError(f"line {line}: {problem}")


def line_of(text: str, at: int) -> int:
    return text.count("\n", 0, at) + 1
