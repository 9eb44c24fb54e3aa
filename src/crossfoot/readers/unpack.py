"""Getting at a file's bytes: out of gzip or zip, and into UTF-8."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from crossfoot import limits
from crossfoot.errors import DataError, listing
from crossfoot.readers.opened import Request

_BLOCK = 4 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}

# Undecodable bytes become nulls, which no text file holds, so that their row can be named.
codecs.register_error("crossfoot.null", lambda error: ("\0", getattr(error, "end", 0)))


def unpacked(path: Path, name: str, scratch: Path) -> tuple[Path, str]:
    """The file itself, or the one inside it, and the suffix that tells its format."""
    with path.open("rb") as file:
        start = file.read(4)
    try:
        if start[:2] == b"\x1f\x8b":
            with gzip.open(path) as stream:
                suffix = Path(path.stem if path.suffix.lower() == ".gz" else path.name).suffix.lower()
                return _copy(stream, name, path.stat().st_size, scratch / f"unpacked{suffix}"), suffix
        if start == b"PK\x03\x04" or path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                _refuse_huge(name, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    member = _only_member(archive, name)
                    suffix = Path(member).suffix.lower()
                    with archive.open(member) as inner:
                        return _copy(inner, name, path.stat().st_size, scratch / f"unpacked{suffix}"), suffix
    except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, RuntimeError, ValueError):
        raise DataError(
            f"{name} cannot be unpacked: it is cut short, damaged or under a password",
            remedy="Copy or export it again.",
        ) from None
    return path, path.suffix.lower()


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [member for member in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", member)]
    if len(members) != 1:
        raise DataError(
            f"{name} holds {len(members)} files: {listing(members)}", remedy="Unpack it, and name the one to read."
        )
    return members[0]


def _refuse_huge(name: str, size: int, packed: int) -> None:
    if size > min(limits.UNPACKED_BYTES, max(limits.UNPACKED_RATIO * packed, 2**27)):
        raise DataError(
            f"{name} unpacks to more than the limit: {limits.UNPACKED_BYTES // 10**9} GB, "
            f"or {limits.UNPACKED_RATIO} times its size",
            remedy="If it really is data, unpack it yourself.",
        )


def _copy(stream: IO[bytes] | gzip.GzipFile, name: str, packed: int, target: Path) -> Path:
    with target.open("wb") as file:
        while block := stream.read(_BLOCK):
            file.write(block)
            _refuse_huge(name, file.tell(), packed)
    return target


def as_utf8(request: Request) -> tuple[Path, str, list[str]]:
    """The file in UTF-8 with line feeds, the encoding that it had, and any warning."""
    with request.path.open("rb") as file:
        start = file.read(65_536)
    marked = next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)
    given = request.options.encoding and codecs.lookup(request.options.encoding).name.removesuffix("-sig")
    if marked and given and not given.startswith(marked):
        raise DataError(f"{request.name} is marked as {marked}, not {given}", remedy="Leave encoding out.")
    encoding = marked or given or _unmarked(start)
    warnings: list[str] = []
    if encoding == "utf-8":
        good, bad, is_tidy = _survey_utf8(request)
        if is_tidy and not bad:
            return request.path, encoding, warnings
        if bad > 10 * good and not (marked or given):
            encoding = "windows-1252"
            warnings = [
                f"{request.name} is not Unicode, so it was read as Windows-1252. If letters look wrong, set encoding."
            ]
    return _transcode(request, encoding), encoding, warnings


def _unmarked(start: bytes) -> str:
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > max(len(start) // 8, 10 * start[1 - offset :: 2].count(0)):
            return encoding
    return "utf-8"


def blocks_of_lines(path: Path, name: str, start: int = 0) -> Iterator[bytes]:
    """The file in large pieces that end at a line's end."""
    step = limits.LINE_BYTES
    with path.open("rb") as file:
        while True:
            size = file.seek(start + _BLOCK) - start + len(file.readline(2 * step))
            file.seek(start)
            if not (block := file.read(size)):
                return
            start += size
            for edge in range(0, len(block) - step, step):
                if block.find(b"\n", edge, edge + step) < 0 and block.find(b"\r", edge, edge + step) < 0:
                    raise DataError(
                        f"{name} has a line of over {step:,} bytes, which is the limit",
                        remedy="Is it a text file, with a line end after each record?",
                    )
            yield block


def _survey_utf8(request: Request) -> tuple[int, int, bool]:
    """How many characters beyond ASCII are valid UTF-8, how many are not, and whether it needs no tidying."""
    good = bad = 0
    is_tidy, decoder = True, codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for block in blocks_of_lines(request.path, request.name):
        is_tidy &= b"\0" not in block and b"\x1a" not in block
        is_tidy &= b"\r" not in block or block.count(b"\r") == block.count(b"\r\n")
        if not block.isascii():
            text = decoder.decode(block, final=len(block) < _BLOCK)
            broken = text.encode("utf-8", "replace").count(b"?") - block.count(b"?")
            good, bad = good + len(text) - len(text.encode("ascii", "ignore")) - broken, bad + broken
    return good, bad, is_tidy


def _transcode(request: Request, encoding: str) -> Path:
    target, lines = request.scratch / "utf8.txt", 1
    is_ebcdic = "\x85".encode(encoding, "ignore") == b"\x15"
    with request.path.open("rb") as source, target.open("w", encoding="utf-8", newline="") as file:
        try:
            for text in iter(partial(io.TextIOWrapper(source, encoding, "crossfoot.null").read, _BLOCK), ""):
                lines += text.partition("\0")[0].count("\n")
                if "\0" in text:
                    raise UnicodeError
                file.write(text.replace("\x85", "\n") if is_ebcdic else text.rstrip("\x1a"))
        except UnicodeError:
            raise DataError(
                f"{request.name} row {lines} is not {encoding} text",
                remedy="If the file has another encoding, set encoding. Otherwise it is damaged, mixed, or not text.",
            ) from None
    return target
