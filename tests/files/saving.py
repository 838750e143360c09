"""Saves small tables in the ways that the tests need, and reads them back as plain values."""

import csv
import gzip
import io
from datetime import datetime

import orjson
import polars as pl
import pytest
import xlsxwriter

from planner.errors import InputError
from planner.files.contracts import read_contracts
from planner.files.options import ReadOptions
from planner.files.traffic import read_traffic


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    """A cell is a value, or a value and its number format."""
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved, {"default_date_format": "yyyy-mm-dd"}) as workbook:
        for title, rows in sheets.items():
            sheet = workbook.add_worksheet(title)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    value, shown = cell if isinstance(cell, tuple) else (cell, None)
                    style = shown and workbook.add_format({"num_format": shown})
                    if value == "=1/0":
                        sheet.write_formula(row, column, value, None, "#DIV/0!")
                    else:
                        sheet.write(row, column, value, style)
    return saved.getvalue()


def as_parquet(frame):
    saved = io.BytesIO()
    frame.write_parquet(saved)
    return saved.getvalue()


def as_json_lines(records):
    return b"\n".join(map(orjson.dumps, records))


def _records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def _padded(rows):
    return "\n".join(", ".join(f'"{cell}" ' for cell in row) for row in rows)


WAYS = {
    "plain": as_csv,
    "byte-order mark": lambda rows: as_csv(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: as_csv(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: as_csv(rows).encode("utf-16-le"),
    "Windows-1252": lambda rows: as_csv(rows, lineterminator="\r\n").encode("cp1252"),
    "one Windows byte": lambda rows: as_csv(rows).encode().replace("é".encode(), b"\xe9"),
    "separate accents": lambda rows: as_csv(rows).replace("é", "e\u0301"),
    "old Mac line ends": lambda rows: as_csv(rows, lineterminator="\r"),
    "semicolons": lambda rows: "sep=;\n" + as_csv(rows, delimiter=";"),
    "all quoted": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL),
    "padded quotes": _padded,
    "capitals": lambda rows: as_csv([[f" {name.upper()} " for name in rows[0]], *rows[1:]]),
    "titles": lambda rows: as_csv([["Q3, final"], [], ["Date", "2019-06-01"], *rows]),
    "blank rows": lambda rows: as_csv([*rows[:2], [], ["  "], *rows[2:], ["", ""], []]),
    "empty last columns": lambda rows: as_csv([[*row, "", ""] for row in rows]),
    "two files in one": lambda rows: as_csv([*rows[:2], rows[0], *rows[2:]]),
    "a total": lambda rows: as_csv([*rows, ["Total", "", ""]]),
    "reversed": lambda rows: as_csv([row[::-1] for row in rows]),
    "gzip": lambda rows: gzip.compress(as_csv(rows).encode("utf-16")),
    "Parquet": lambda rows: as_parquet(pl.DataFrame(_records(rows))),
    "JSON Lines": lambda rows: as_json_lines(_records(rows)),
    "JSON": lambda rows: orjson.dumps(_records(rows), option=orjson.OPT_INDENT_2),
    "xlsx": lambda rows: as_workbook(Notes=[["Read me"]], Data=[["Title"], [], *rows]),
}


def save(folder, content, name="table"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def book(folder, content, **options):
    return read_contracts(save(folder, content), ReadOptions(**options), name="book.csv")


def column(folder, content, name, **options):
    """One field of every contract."""
    return [contract.fields.get(name) for contract in book(folder, content, **options).contracts]


def traffic(folder, content, **options):
    """Each column's values."""
    read = read_traffic(save(folder, content), ReadOptions(**options), name="log.csv")
    return read.table.collect().to_dict(as_series=False)


def faults(reader, *arguments, **options):
    with pytest.raises(InputError) as raised:
        reader(*arguments, **options)
    return [str(fault) for fault in raised.value.faults]


def instant(text):
    return datetime.fromisoformat(text).timestamp()
