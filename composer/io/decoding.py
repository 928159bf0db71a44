"""From a text file's bytes to UTF-8."""

import codecs

from composer.errors import InputError
from composer.io.sheet import Dialect
from composer.model.table import WarningNote

# UTF-32 comes first, since its mark begins with that of UTF-16.
_MARKS = {
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-8": codecs.BOM_UTF8,
}


def decode(raw: bytes, name: str, stated: str | None) -> tuple[bytes, Dialect, list[str]]:
    """The text in UTF-8 with line feeds, how it was saved, and notes."""
    marked = next((encoding for encoding, mark in _MARKS.items() if raw.startswith(mark)), None)
    encoding, notes = marked or stated or _wide_encoding(raw[:4096]) or "utf-8", list[str]()
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(
            f"Unknown encoding {stated!r}. Give a name such as utf-8, cp1252 or shift-jis."
        ) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = raw.count(b"\n", 0, start) + 1
        if marked or stated or encoding != "utf-8":
            raise InputError(
                f"{name} is not valid {encoding} in line {line}. Save it again as UTF-8."
            ) from None
        # Latin-1 takes the five bytes that cp1252 lacks; either writes back the bytes that it read.
        encoding = "latin-1" if any(byte in raw for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
        text = raw.decode(encoding)
        notes.append(
            WarningNote(
                f"{name} is not UTF-8, so it is read as {encoding} (Western European): line {line} "
                f"has {text[max(start - 8, 0) : start + 8]!r}. If that looks wrong, save it as "
                "UTF-8; or, on the command line, pass --encoding."
            )
        )
    if (at := text.rstrip("\0").find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{name} is damaged, or not a table: line {line} has a zero byte. "
            "Save it as CSV, .xlsx, Parquet or .npy."
        )
    if encoding != "utf-8":
        raw = text.encode()
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[len(codecs.BOM_UTF8) :]
    line_end = "\r\n" if b"\r\n" in raw[:65536] else "\n"
    if b"\r\r\n" in raw[:65536]:
        raw = raw.replace(b"\r\r\n", b"\r\n")
    elif b"\n" not in raw.rstrip():
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Old programs end a file with Ctrl-Z.
    return raw.rstrip(b"\x1a\0"), Dialect(",", encoding, bool(marked), line_end), notes


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark shows in its zero bytes."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 10 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
