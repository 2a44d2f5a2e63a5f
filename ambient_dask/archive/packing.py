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

from ambient_dask.archive.formats import GIB, HEAD, MIB, PACKINGS, Format, Packing, check_size, detect
from ambient_dask.errors import UnusableFileError

# A small file can unpack to more than the memory holds. It may unpack to MOST_RATIO times its size, but always to
# FREE_BYTES, and never to more than MOST_BYTES.
MOST_RATIO = 100
FREE_BYTES = 256 * MIB
MOST_BYTES = 2 * GIB
MOST_MEMBERS = 100_000
DEEPEST = 3  # packings within each other, as for gzipped files in a gzipped tar
CHUNK = 2**16  # bytes that are unpacked between two checks of the budget
COMPRESSIONS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}

Opener = Callable[[], Any]  # opens one packed file as a binary stream


class Member(NamedTuple):
    """A file, or one of the files in a bundle. One that cannot be used at all has no `kind`."""

    name: str
    """Within its bundle, and otherwise empty."""
    kind: Format | None
    content: bytes
    fault: str = ""
    """What is wrong with it, if anything. One that is cut off has both a `fault` and a `kind`."""

    @classmethod
    def unusable(cls, name: str, fault: str) -> "Member":
        """One of which nothing can be used."""
        return cls(name=name, kind=None, content=b"", fault=fault)


class _OverBudgetError(UnusableFileError):
    """Ends the unpacking of the whole file, where other faults cost only one member."""


class Unpacker:
    """Unpacks one file of `size` bytes."""

    def __init__(self, size: int) -> None:
        self._allowed_bytes = min(max(FREE_BYTES, MOST_RATIO * size), MOST_BYTES)
        self._n_members = 0
        # Each depth has the whole budget: the files of a gzipped tar come out once as the tar, and once from it.
        self._bytes_at_depth = [0] * (DEEPEST + 1)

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
                self._n_members += 1
                if self._n_members > MOST_MEMBERS:
                    raise _OverBudgetError(f"it bundles more than {MOST_MEMBERS:,} files: unpack it")
                yield from self._members_of_entry(name or member.name, opener, depth)
        except _OverBudgetError:
            raise
        except Exception as error:  # on bytes in memory, any failure is the file's
            fault = fault or _damaged(error)
        if fault:
            yield Member.unusable(member.name, fault)

    def _members_of_entry(self, name: str, opener: Opener, depth: int) -> Iterator[Member]:
        """What can be read of one entry, which may itself be packed."""
        fault = ""
        try:
            content, is_whole = self._unpack(opener, depth)
            if not is_whole:
                fault = "cut off: its packed data end early"
            kind = detect(content[:HEAD])
            check_size(kind, len(content))
        except _OverBudgetError:
            raise
        except UnusableFileError as error:
            yield Member.unusable(name, fault or str(error))
        else:
            yield from self.members(Member(name=name, kind=None, content=content, fault=fault), kind, depth + 1)

    def _unpack(self, opener: Opener, depth: int) -> tuple[bytes, bool]:
        """The bytes of an entry, and whether they are all. It is refused once its first bytes show no known format."""
        buffer = io.BytesIO()
        is_known = False
        try:
            with opener() as stream:
                while chunk := stream.read1(CHUNK):
                    buffer.write(chunk)
                    self._spend(len(chunk), depth)
                    if not is_known and buffer.tell() >= HEAD:
                        detect(buffer.getvalue()[:HEAD])  # which raises for an unknown format
                        is_known = True
        except UnusableFileError:
            raise
        except EOFError:
            return buffer.getvalue(), False
        except Exception as error:  # a failed checksum does not say which bytes are wrong, so none are kept
            raise UnusableFileError(_damaged(error)) from None
        return buffer.getvalue(), True

    def _spend(self, size: int, depth: int) -> None:
        self._bytes_at_depth[depth] += size
        if self._bytes_at_depth[depth] > self._allowed_bytes:
            mebibytes = self._allowed_bytes // MIB
            raise _OverBudgetError(f"it unpacks to more than the {mebibytes:,} MiB allowed: unpack it")


def _entries(content: bytes, kind: str) -> Iterator[tuple[str, Opener]]:
    """The name of each file within, and how to open it. Hidden files are passed over, as in a folder."""
    source = io.BytesIO(content)
    if kind in COMPRESSIONS:
        yield "", partial(COMPRESSIONS[kind], source)
    elif kind == "zip":
        with zipfile.ZipFile(source) as bundle:
            for entry in bundle.infolist():
                if not entry.is_dir() and not _hidden(entry.filename):
                    yield entry.filename, partial(_open_zipped, bundle, entry)
    else:
        with tarfile.open(fileobj=source, mode="r:") as tar:
            for item in tar:
                if item.isfile() and not _hidden(item.name):
                    yield item.name, partial(tar.extractfile, item)


def _open_zipped(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    # zipfile puts no bound on what one read of its other methods unpacks to.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnusableFileError("zipped by another method than deflate: unpack it")
    return bundle.open(entry)


def _hidden(name: str) -> bool:
    return PurePosixPath(name).name.startswith(".")


def _damaged(error: Exception) -> str:
    return f"cut off or damaged: it cannot be unpacked ({error or type(error).__name__})"
