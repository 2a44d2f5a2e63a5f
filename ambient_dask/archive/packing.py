"""Compressed files and bundles. They are unpacked in memory, within a budget, and never onto a disk."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple, cast

from ambient_dask.archive.formats import HEAD, PACKINGS, Format, Packing, check_size, detect
from ambient_dask.errors import UnusableFileError

FREE_BYTES, MOST_BYTES, RATIO = 2**28, 2**31, 100  # a file may unpack to RATIO times its size, between these two
MOST_MEMBERS = 100_000
DEEPEST = 3  # packings within each other, as for gzipped files in a gzipped tar
CHUNK = 2**16
STREAMS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}


class Member(NamedTuple):
    """A file, or one of the files in a bundle. One that cannot be used at all has no `kind`."""

    name: str
    """Within its bundle, and otherwise empty."""
    kind: Format | None
    content: bytes
    fault: str = ""


class _OverBudgetError(UnusableFileError):
    pass


class Unpacker:
    """Unpacks one file of `size` bytes."""

    def __init__(self, size: int) -> None:
        self._allowed = min(max(FREE_BYTES, RATIO * size), MOST_BYTES)
        self._members = 0
        self._spent = [0] * (DEEPEST + 1)

    def members(self, member: Member, kind: Format | Packing, depth: int = 0) -> Iterator[Member]:
        """The files within a member of this kind, or else the member itself."""
        if kind not in PACKINGS:
            yield member._replace(kind=cast(Format, kind))
            return
        if depth == DEEPEST:
            raise _OverBudgetError(f"packed more than {DEEPEST} times over")
        fault = member.fault
        try:
            for name, opener in _entries(member.content, kind):
                self._members += 1
                if self._members > MOST_MEMBERS:
                    raise _OverBudgetError(f"it bundles more than {MOST_MEMBERS:,} files: unpack it")
                yield from self._entry(name or member.name, opener, depth)
        except _OverBudgetError:
            raise
        except Exception as error:  # on bytes in memory, any failure is the file's
            fault = fault or _damaged(error)
        if fault:
            yield Member(member.name, None, b"", fault)

    def _entry(self, name: str, opener: Callable[[], Any], depth: int) -> Iterator[Member]:
        """What can be read of one entry. It is unpacked past its first bytes only if they show a known format."""
        buffer, fault, kind = io.BytesIO(), "", None
        try:
            try:
                with opener() as stream:
                    while chunk := stream.read1(CHUNK):
                        self._spend(buffer.write(chunk), depth)
                        if kind is None and buffer.tell() >= HEAD:
                            kind = detect(buffer.getvalue()[:HEAD])
            except UnusableFileError:
                raise
            except EOFError:
                fault = "cut off: its packed data end early"
            except Exception as error:  # a failed checksum does not say which bytes are wrong
                raise UnusableFileError(_damaged(error)) from None
            kind = kind or detect(buffer.getvalue())
            check_size(kind, buffer.tell())
        except _OverBudgetError:
            raise
        except UnusableFileError as error:
            yield Member(name, None, b"", fault or str(error))
        else:
            yield from self.members(Member(name, None, buffer.getvalue(), fault), kind, depth + 1)

    def _spend(self, size: int, depth: int) -> None:
        self._spent[depth] += size
        if self._spent[depth] > self._allowed:
            raise _OverBudgetError(f"it unpacks to more than the {self._allowed >> 20:,} MiB allowed: unpack it")


def _entries(content: bytes, kind: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    """The name of each file within, and how to open it. Hidden files are passed over, as in a folder."""
    source = io.BytesIO(content)
    if kind in STREAMS:
        yield "", partial(STREAMS[kind], source)
    elif kind == "zip":
        with zipfile.ZipFile(source) as bundle:
            for entry in bundle.infolist():
                if not entry.is_dir() and not _hidden(entry.filename):
                    yield entry.filename, partial(_open_zipped, bundle, entry)
    else:
        with tarfile.open(fileobj=source, mode="r:") as tape:
            for item in tape:
                if item.isfile() and not _hidden(item.name):
                    yield item.name, partial(tape.extractfile, item)


def _open_zipped(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    # zipfile puts no bound on what one read of its other methods unpacks to.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnusableFileError("zipped by another method than deflate: unpack it")
    return bundle.open(entry)


def _hidden(name: str) -> bool:
    return PurePosixPath(name).name.startswith(".")


def _damaged(error: Exception) -> str:
    return f"cut off or damaged: it cannot be unpacked ({error or type(error).__name__})"
