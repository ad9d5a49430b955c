"""Reading files as people save them, and writing files safely."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from charset_normalizer import from_bytes

from fmgsc_link._common import FmgscError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            raise FmgscError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if path.stat().st_size > limit:
            raise FmgscError(f"{path}: the file is larger than the limit of {limit >> 20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise FmgscError(f"{path}: cannot be read: {error.strerror}") from None


def as_text(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a newline."""
    text = str(from_bytes(data, threshold=1, cp_isolation=_ENCODINGS).best() or "\0")
    if "\0" in text:
        raise FmgscError("not text in UTF-8, UTF-16 or Windows-1252")
    return re.sub(r"\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def read_text(path: Path, limit: int) -> str:
    """`as_text` for a file of at most `limit` bytes."""
    data = read_bytes(path, limit)
    with naming(path):
        return as_text(data)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name, or a key, before the cause of any error within."""
    try:
        yield
    except FmgscError as error:
        raise FmgscError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None


def parse_complex(text: str) -> complex | None:
    """A number as MATLAB, NumPy or a spreadsheet writes it, or None.

    >>> [parse_complex(text) for text in ["1 - 2i", "(1+2j)", "−3e-1", "re", "1 2"]]
    [(1-2j), (1+2j), (-0.3+0j), None, None]
    """
    text = text.strip().lower().replace("−", "-").replace("–", "-")
    text = re.sub(r"\s*([-+()])\s*", r"\1", text).replace("+-", "-")
    text = re.sub(r"\s*\*?\s*[ij](?=\)?$)", "j", text)
    # Brackets around a real number may be a spreadsheet's minus sign, so they are not read.
    if "_" in text or text == "j" or ("(" in text and "j" not in text):
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def file_name(label: str) -> str:
    """A label as a harmless part of a file name."""
    return re.sub(r"[^a-z0-9]+", "-", label.lower()).strip("-")[:60] or "scheme"


def printable(text: str) -> str:
    """Text from a stranger's file, without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def within(folder: Path, name: str) -> Path:
    """A place to write to in a folder, which may be a stranger's and hold symbolic links."""
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise FmgscError(f"{folder / name}: a symbolic link leads out of the folder; remove it")
    return folder / name


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file whole, or not at all."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise FmgscError(f"{path}: cannot be written: {error.strerror}") from None
