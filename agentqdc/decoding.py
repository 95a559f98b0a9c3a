"""From a file's bytes to its text: by what the file marks or declares, or else by a guess that is announced."""

import codecs
import contextlib
import re

from agentqdc.errors import InputError, warn

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATIONS = (
    re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([-\w.]+)"""),
    re.compile(rb"(?:[^\r\n]*\r?\n)??[ \t]*#[^\r\n]*?coding[:=][ \t]*([-\w.]+)"),  # Python's, in line 1 or 2
)
_AS_CSV = 'Save the sheet as "CSV UTF-8".'
_BINARY = {
    b"PK\x03\x04": f"It is a workbook, such as .xlsx or .ods, or another zip archive. {_AS_CSV}",
    b"\xd0\xcf\x11\xe0": f"It is an Office file, such as .xls. {_AS_CSV}",
    b"\x1f\x8b": "It is compressed with gzip. Unpack it first.",
    b"QISKIT": "It is QPY. Load it with qiskit.qpy.load, and give the circuit in Python or save it as OpenQASM.",
}
# Keyed by the stand-ins that "surrogateescape" leaves. Five bytes that Windows-1252 lacks are read as in Latin-1.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_PARTS = re.compile(
    r"""(?P<comment>(?<!&)\#.*|//.*|/\*(?s:.*?)(?:\*/|\Z)|<!--(?s:.*?)(?:-->|\Z))
    |"{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'|[^\x00-\x7f]++[sS]?""",
    re.VERBOSE,
)
"""The comments, quotations and other text beyond ASCII, in any of the languages that we read."""
# The signs of quantities have the same bytes in all of Windows' single-byte code pages.
_DOUBTFUL = re.compile(r"(?!\N{MICRO SIGN}[sS])[^\x00-\x7f\N{DEGREE SIGN}\N{PLUS-MINUS SIGN}]")


def decode(data: bytes, name: object) -> str:
    """The text, with lines that end in a bare newline. ``name`` is the file's, for messages."""
    if data.startswith(tuple(_BINARY)) and b"\0" in data:
        advice = next(advice for start, advice in _BINARY.items() if data.startswith(start))
        raise InputError(f"{name} is not a text file. {advice}")
    wide = _wide_encoding(data)
    known = _first_fit(data, [wide] if wide else ["utf-8", *_declared(data[:1000])])
    if (wide and known is None) or (b"\0" in data if known is None else "\0" in known):
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    if known is not None:
        return _tidy(known)
    # Whatever is valid UTF-8 stays so, since a file may have been edited on two systems.
    guessed = _tidy(data.decode("utf-8", "surrogateescape").translate(_WESTERN))
    _warn_of_guess(guessed, name)
    return guessed


def _wide_encoding(data: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if not marked and b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return marked


def _declared(start: bytes) -> list[str]:
    """The encoding that the file names. One in which the declaration itself would read otherwise is untrue."""
    found = [(match[1], match[1].decode()) for pattern in _DECLARATIONS if (match := pattern.match(start))]
    return [encoding for written, encoding in found if _first_fit(written, [encoding]) == encoding]


def _first_fit(data: bytes, encodings: list[str]) -> str | None:
    for encoding in encodings:
        with contextlib.suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    return None


def _tidy(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _warn_of_guess(text: str, name: object) -> None:
    """Show the first place where another code page would mean something else. Comments mean nothing."""
    for part in _PARTS.finditer(text):
        if not part["comment"] and (doubt := _DOUBTFUL.search(text, *part.span())):
            place = doubt.start()
            start = max(text.rfind("\n", 0, place) + 1, place - 20)
            line, shown = text.count("\n", 0, place) + 1, text[start : place + 30].partition("\n")[0].strip()
            warn(
                f"{name}:{line}: the file is not UTF-8, so it is read as Windows-1252 (Western European), which "
                f"gives {shown!r}. If that is garbled, save the file as UTF-8."
            )
            return
