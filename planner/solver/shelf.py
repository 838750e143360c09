"""Where a graph's chunks are kept: in memory while they fit, and after that on disk."""

import mmap
import tempfile
import weakref
from typing import IO, NamedTuple

import numpy as np

from planner.errors import ShaleError
from planner.solver.chunk import Chunk
from planner.solver.resources import memory_limit_bytes

# The rest is for the tables that the graph is built from, and for the libraries.
_SHARE_OF_MEMORY = 0.25
_ALIGNMENT = 64


class _Stored(NamedTuple):
    start: int
    size: int
    arrays: list[tuple[str, int, int]]
    """The type, length and offset of each of the chunk's arrays."""


class Shelf:
    """A list of chunks. Its file has no name, so it goes with the process, however that ends."""

    def __init__(self) -> None:
        self._room = _SHARE_OF_MEMORY * memory_limit_bytes()
        self._items: list[Chunk | _Stored] = []
        self._file: IO[bytes] | None = None

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, position: int) -> Chunk:
        item = self._items[position]
        if isinstance(item, Chunk):
            return item
        assert self._file is not None
        # Mapped only while in use, so that the graph never counts as the process's own memory.
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
        pages = mmap.mmap(self._file.fileno(), item.size, flags, mmap.PROT_READ, offset=item.start)
        return Chunk._make(np.frombuffer(pages, *array) for array in item.arrays)

    def append(self, chunk: Chunk) -> None:
        self._room -= sum(array.nbytes for array in chunk)
        try:
            self._items.append(chunk if self._room >= 0 else self._write(chunk))
        except OSError as error:
            if self._file is not None:
                self._file.close()
            folder = tempfile.tempdir or "a temporary folder"
            raise ShaleError(
                f"The graph does not fit in memory, and writing it to {folder} "
                f"failed: {error.strerror}. Free some space there, point TMPDIR at a larger disk, "
                "or raise SHALE_MEMORY_LIMIT_MB."
            ) from error

    def _write(self, chunk: Chunk) -> _Stored:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="shale-graph-", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start = self._file.seek(_round_up(self._file.tell(), mmap.ALLOCATIONGRANULARITY))
        arrays = []
        for array in chunk:
            if not len(array):
                arrays.append((array.dtype.str, 0, 0))
                continue
            offset = self._file.seek(_round_up(self._file.tell(), _ALIGNMENT)) - start
            arrays.append((array.dtype.str, len(array), offset))
            unwritten = array.data.cast("B")
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        return _Stored(start, self._file.tell() - start, arrays)


def _round_up(size: int, unit: int) -> int:
    return -(-size // unit) * unit
