"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import json
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rmgym.core import limits
from rmgym.core.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of `source` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None


def read_text(path: Path) -> str:
    """Return a file's text with plain line ends, from Unicode or Western Windows bytes."""
    try:
        limits.require_at_most(path.stat().st_size, limits.FILE_BYTES, "bytes in the file")
        with path.open("rb") as file:
            text = _decode(file.read(limits.FILE_BYTES))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise InputError("is cut off or is not text") from None
    if "\0" in text:
        raise InputError("is not text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(data: bytes) -> str:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding)
    if b"\0" in data[:2]:  # UTF-16 with no mark, whose first character is ASCII
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def parse_json(text: str) -> dict[str, Any]:
    """Return the object that `text` holds."""
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is cut off or is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError("should hold one JSON object, {...}")
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"key {key!r} is given {count} times")
    return dict(pairs)


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that an interruption leaves the old one in place."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
