"""Users' text files, in whichever encoding they mark themselves with."""

import codecs
from pathlib import Path

from gridloop.model.problems import suggest

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(Exception):
    """A file that cannot be used: why, and the line at fault where there is one."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def read_text(path: Path, *, strict: bool = True) -> str:
    """Return the text with Unix line ends. Unless `strict`, bytes that make no sense are marked."""
    raw = _read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError("this is a workbook or an archive; save it as plain text, such as CSV")
    try:
        text = raw.decode(_encoding(raw), "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise FileError("this is not UTF-8 text; save the file as UTF-8", line) from None
    # Ctrl-Z is how old DOS programs end a file.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        alike = sorted(file.name for file in path.parent.glob("*") if file.suffix == path.suffix)
        hint = f"; {suggest(path.name, alike)}" if alike else ""
        raise FileError(f"there is no such file{hint}") from None
    except OSError as error:
        raise FileError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise FileError("this cannot be the name of a file") from None


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 gives itself away by the zero half of its first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")
