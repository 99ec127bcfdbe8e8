"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import hashlib
import json
import os
import shutil
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from rmgym.inputs import limits
from rmgym.inputs.errors import InputError

_DRAFT, _WRITTEN = ".rmgym-draft", ".rmgym-written"
_TRIES_WHILE_OPEN = 20

#: The SHA-256 of each file that this process has read as an input, by its resolved path.
INPUTS: dict[Path, str] = {}
_OUTPUTS: set[Path] = set()

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}


def read_text(path: Path) -> str:
    """Return a file's text with plain line ends, from Unicode or Western Windows bytes."""
    return decode(read_bytes(path, limits.FILE_BYTES))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        limits.require_at_most(path.stat().st_size, limit, "bytes in the file")
        with path.open("rb") as file:
            data = file.read(limit + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    limits.require_at_most(len(data), limit, "bytes in the file")
    INPUTS[path.resolve()] = hashlib.sha256(data).hexdigest()
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return text with plain spaces and line ends. A byte-order mark overrules `encoding`."""
    encoding = _marked_encoding(data) or encoding or unicode_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_western(data)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try one such as 'cp1250'") from None
    except UnicodeError:
        raise InputError(f"is cut off or is not text in {encoding}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"is not text: line {line} holds a zero byte")
    if "\r" in text:  # Windows doubles the \r when a program has already written one
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files have a mark in the middle, and old DOS programs end theirs with Ctrl-Z.
    return text.replace("\xa0", " ").replace("\ufeff", "").removesuffix("\x1a")


def unicode_encoding(data: bytes) -> str | None:
    """Return the form of Unicode that `data` is in, or None if it is in some code page."""
    if marked := _marked_encoding(data):
        return marked
    head = data[:1000]
    if 8 * head.count(0) > len(head):  # UTF-16 has a zero beside each ASCII character
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        is_cut = error.reason == "unexpected end of data" and not data[: error.start].isascii()
        return "utf-8" if is_cut else None
    return "utf-8"


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for marks, encoding in _MARKS.items() if data.startswith(marks)), None)


def _decode_western(data: bytes) -> str:
    """Decode Windows-1252, or UTF-8 into which a little of it has been pasted."""
    # Windows keeps the five bytes that the code page leaves undefined.
    letters = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)}
    valid = data.decode(errors="ignore")
    strays, accents = (
        len(data) - len(valid.encode()),
        len(valid) - len(valid.encode("ascii", "ignore")),
    )
    if accents < strays:
        return data.decode("latin-1").translate(letters)
    escapes = {0xDC00 + byte: letter for byte, letter in letters.items()}
    return data.decode(errors="surrogateescape").translate(escapes)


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


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is cut off or is not valid TOML: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise InputError(f"key {key!r} is given {times} times")
    return dict(pairs)


def require_writable(path: Path) -> None:
    """Refuse an output that would replace an input, or whose folder cannot be written."""
    if path.exists() and path.resolve() not in _OUTPUTS:
        for _ in filter(path.samefile, filter(Path.exists, INPUTS)):
            raise InputError(f"{path} was read as an input, so nothing may write over it")
    with writing_to(path), tempfile.TemporaryFile(prefix=".rmgym-", dir=path.parent):
        pass


def unused_name(path: Path) -> Path:
    """Return a default name, with a number if an earlier result has it."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in chain([path], numbered) if not each.exists())


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that an interruption leaves the old one in place."""
    require_writable(path)
    _OUTPUTS.add(path.resolve())
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    with writing_to(path):
        try:
            _write_to_disk(draft, content)
            _replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def write_together(folder: Path, files: Mapping[str, bytes]) -> None:
    """Change all of these files or none, as `read_together` sees them. An empty one is deleted.

    They are written apart, take effect by one renaming, and are then moved to their places. The
    caller holds the folder's lock.
    """
    draft = folder / _DRAFT
    with writing_to(folder):
        finish_writing(folder)
        try:
            for name, content in files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                _write_to_disk(draft / name, content)
            _replace(draft, folder / _WRITTEN)
        finally:
            finish_writing(folder)


def finish_writing(folder: Path) -> None:
    """Complete a `write_together` that had taken effect, and drop one that had not."""
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)
    for path in sorted((written := folder / _WRITTEN).rglob("*")):
        place = folder / path.relative_to(written)
        if path.is_dir():
            place.mkdir(exist_ok=True)
        elif path.stat().st_size:
            _replace(path, place)
        else:
            place.unlink(missing_ok=True)
            path.unlink()
    shutil.rmtree(written, ignore_errors=True)


def read_together(folder: Path, *names: str) -> dict[str, bytes]:
    """Return those of these files that there are, all from one `write_together`."""

    def read(name: str) -> bytes:
        for path in (folder / _WRITTEN / name, folder / name):
            try:
                return path.read_bytes()
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise InputError(f"{name} cannot be read: {error.strerror}") from None
        return b""

    files, earlier = {name: read(name) for name in names}, None
    while files != earlier:  # another process may be saving
        files, earlier = {name: read(name) for name in names}, files
    return {name: content for name, content in files.items() if content}


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


def _write_to_disk(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could keep the new name and lose the content


def _replace(source: Path, target: Path) -> None:
    """Windows replaces no file that is open, and a reader or a virus scanner soon closes it."""
    for _ in range(_TRIES_WHILE_OPEN):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.1)
    source.replace(target)
