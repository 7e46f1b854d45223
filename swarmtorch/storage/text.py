"""Reads text as people and their programs save it."""

import codecs
from pathlib import Path

from swarmtorch.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, most_bytes: int) -> str:
    """Read a text file in UTF-8, -16 or -32, with its line ends and minus signs made plain.

    A byte of an unknown code page becomes U+FFFD. A file of over `most_bytes` is refused.
    """
    try:
        if (size := path.stat().st_size) > most_bytes:
            raise InputError(
                f"{path} has {size / 1e6:,.1f} MB, and such a file may have {most_bytes / 1e6:g} "
                "MB. Check the path, or keep only what the run needs."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data[:400].count(0) > len(data[:400]):  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it as plain text, such as CSV.")
    for odd, plain in ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("−", "-"):
        text = text.replace(odd, plain)
    return text
