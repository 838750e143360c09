"""Opens a file and tells its format by its first bytes, whatever its name."""

import gzip
import io
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, cast

import polars as pl

from planner.errors import InputError
from planner.files.formats.delimited import read_delimited
from planner.files.formats.json_lines import is_json, read_json
from planner.files.formats.table import ROW, Reading, Table
from planner.files.formats.text import CHUNK, chunks_of

EMPTY = "is empty."
DAMAGED_PARQUET = "is a damaged Parquet file, or was cut short."

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected workbook. Save it as xlsx or CSV.",
    b"%PDF": "is a PDF. Export the table as CSV or xlsx.",
    b"\x28\xb5\x2f\xfd": "is packed with zstd. Unpack it, or pack it with gzip.",
    b"\xfd7zX": "is packed with xz. Unpack it, or pack it with gzip.",
}


def read_table(path: Path, reading: Reading) -> Table:
    """The cells of one file. An InputError says why there are none."""
    try:
        with ExitStack() as stack:
            stream: BinaryIO = stack.enter_context(path.open("rb"))
            on_disk = stream.seekable()
            if not on_disk:
                stream = io.BytesIO(stream.read())
            reading.check_size(stream.seek(0, io.SEEK_END))
            if _first_bytes(stream).startswith(b"\x1f\x8b"):
                stream, on_disk = _unpacked(stream, reading), False
            return _read(stream, path if on_disk else None, reading)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("is a damaged gzip file, or was cut short.") from None
    except FileNotFoundError:
        raise InputError("no such file.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None


def _first_bytes(stream: BinaryIO) -> bytes:
    stream.seek(0)
    first = stream.read(4)
    stream.seek(0)
    return first


def _unpacked(packed: BinaryIO, reading: Reading) -> BinaryIO:
    stream = gzip.GzipFile(fileobj=packed)
    while reading.options.max_bytes is not None and stream.read(CHUNK):
        reading.check_size(stream.tell())
    return cast(BinaryIO, stream)


def _read(stream: BinaryIO, path: Path | None, reading: Reading) -> Table:
    first_bytes = _first_bytes(stream)
    if first_bytes in _REFUSED:
        raise InputError(_REFUSED[first_bytes])
    if first_bytes == b"PAR1":
        return _read_parquet(path.resolve() if path else stream.read(), reading)
    if first_bytes == b"PK\x03\x04":
        from planner.files.formats.workbook import read_workbook

        return read_workbook(stream if path else io.BytesIO(stream.read()), reading)
    chunks = chunks_of(stream, reading)
    first = next(chunks, "")
    if not first or first.isspace():
        raise InputError(EMPTY)
    return (read_json if is_json(first) else read_delimited)(first, chunks, reading)


def _read_parquet(source: Path | bytes, reading: Reading) -> Table:
    try:
        rows = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        columns: dict[str, pl.Expr] = {}
        for position, (name, kind) in enumerate(rows.collect_schema().items()):
            if isinstance(kind, pl.Struct):
                prefix = "" if name == "attributes" else f"{name}."
                parts = [field.name for field in kind.fields]
                columns |= {prefix + part: pl.nth(position).struct.field(part) for part in parts}
            elif not name.startswith("__index_level_"):
                columns[name] = pl.nth(position)
        if reading.options.max_bytes is not None:
            reading.check_size(rows.select(pl.len()).collect().item() * len(columns) * 8)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise InputError(DAMAGED_PARQUET) from None
    rows = rows.select(cell.alias(str(at)) for at, cell in enumerate(columns.values()))
    return Table(tuple(map(str.strip, columns)), rows.with_row_index(ROW, 1), typed=True)
