import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.errors import InputError
from planner.files.formats import table, text
from planner.files.formats.delimited import parse_any, parse_regular
from tests.files.saving import (
    WAYS,
    as_csv,
    as_json_lines,
    as_parquet,
    as_workbook,
    book,
    column,
    faults,
    instant,
    traffic,
)

BOOK = [
    ["id", "name", "goal", "cpm", "end", "targeting"],
    ["007", "Café Müller", 1250000, 5.125, "2019-06-30", "geo in (us, ca)"],
    ["b", "Shoes; hats", 1120, 6.5, "2019-06-22T10:00:00Z", "os = 58"],
]
TRAFFIC = [
    ["time", "site", "os", "impressions", "spot_cpm"],
    ["2019-06-01", "Café Müller", "007", 1250000, 1.125],
    ["2019-06-02T10:00:00Z", "sport|news", "56", 4.5, 0.8],
]


@pytest.mark.parametrize("way", WAYS)
def test_a_book_is_the_same_however_it_was_saved(tmp_path, way):
    contracts = book(tmp_path, WAYS[way](BOOK)).contracts
    assert [list(contract.fields.values()) for contract in contracts] == [
        ["007", "Café Müller", 1250000, 5.125, "2019-07-01T00:00:00Z", "UTC", "geo in (us, ca)"],
        ["b", "Shoes; hats", 1120, 6.5, "2019-06-22T10:00:00Z", "UTC", "os = 58"],
    ]


@pytest.mark.parametrize("way", WAYS)
def test_traffic_is_the_same_however_it_was_saved(tmp_path, way):
    assert traffic(tmp_path, WAYS[way](TRAFFIC)) == {
        "impressions": [1250000, 4.5],
        "time": [instant("2019-06-01T00:00Z"), instant("2019-06-02T10:00Z")],
        "span": [86400, 0],
        "spot_cpm": [1.125, 0.8],
        "attribute:site": ["Café Müller", "sport|news"],
        "attribute:os": ["007", "56"],
    }


def test_another_code_page_needs_its_flag_which_leaves_utf8_files_alone(tmp_path):
    content = "id,goal\nМолоко,5\n"
    [fault] = faults(book, tmp_path, content.encode("cp1251"))
    assert fault.startswith("book.csv, row 2: is neither UTF-8") and "--encoding" in fault
    assert column(tmp_path, content.encode("cp1251"), "id", encoding="cp1251") == ["Молоко"]
    assert column(tmp_path, content, "id", encoding="cp1251") == ["Молоко"]


def test_reading_as_windows_1252_is_said(tmp_path):
    [warning] = book(tmp_path, "id,goal\nCafé,5\n".encode("cp1252")).warnings
    assert "Windows-1252" in warning and "Café" in warning


def test_a_workbook_s_date_is_a_whole_day_unless_it_shows_a_time(tmp_path):
    midnight = datetime(2019, 6, 30)
    rows = [["id", "goal", "end"], ["a", 1, midnight], ["b", 1, (midnight, "yyyy-mm-dd hh:mm")]]
    ends = column(tmp_path, as_workbook(Book=rows), "end")
    assert ends == ["2019-07-01T00:00:00Z", "2019-06-30T00:00:00Z"]


def test_a_workbook_s_numbers_keep_every_digit_and_their_leading_zeros(tmp_path):
    content = as_workbook(Book=[["id", "goal", "priority"], [(7, "000"), 1.125, 1.5e-11]])
    [contract] = book(tmp_path, content).contracts
    assert (contract.id, contract.goal, contract.priority) == ("007", 1.125, 1.5e-11)


def test_a_spreadsheet_error_is_not_a_blank(tmp_path):
    content = as_workbook(Book=[[], ["id", "goal", "cpm"], ["a", 5, "=1/0"]])
    assert faults(book, tmp_path, content) == [
        "book.csv, row 3, cpm: #DIV/0! is a spreadsheet error. Mend the formula."
    ]


def test_a_workbook_s_total_may_have_decimals(tmp_path):
    rows = [["site", "impressions", "spot_cpm"], ["a", 5, 1.5], ["Total", 5, 1.5]]
    assert traffic(tmp_path, as_workbook(Log=rows))["impressions"] == [5]


def test_two_tables_in_a_workbook_need_a_choice(tmp_path):
    content = as_workbook(June=[["id", "goal"], ["a", 1]], July=[["id", "goal"], ["b", 2]])
    assert '"June" and "July". Choose one with --sheet' in faults(book, tmp_path, content)[0]
    assert column(tmp_path, content, "id", sheet="july") == ["b"]
    assert 'has no sheet "May"' in faults(book, tmp_path, content, sheet="May")[0]


def test_typed_attributes_read_as_a_person_would_write_them(tmp_path):
    record = {"os": 56.0, "age": 17.5, "new": True, "tags": ["a", "b"], "device": {"make": "x"}}
    wanted = {"os": "56", "age": "17.5", "new": "true", "tags": "a|b", "device.make": "x"}
    wanted = {"impressions": [1]} | {f"attribute:{name}": [cell] for name, cell in wanted.items()}
    assert traffic(tmp_path, as_json_lines([record])) == wanted
    assert traffic(tmp_path, as_parquet(pl.DataFrame([record]))) == wanted


def test_parquet_s_own_types_are_read(tmp_path):
    frame = pl.DataFrame({"time": [date(2019, 6, 1)], "impressions": [Decimal("1.250")]})
    frame = frame.with_columns(
        eligible=pl.lit([7, 8]), geo=pl.lit("us", pl.Categorical), spot_cpm=float("nan")
    )
    assert traffic(tmp_path, as_parquet(frame)) == {
        "impressions": [1.25],
        "time": [instant("2019-06-01T00:00Z")],
        "span": [86400],
        "eligible": ["7|8"],
        "spot_cpm": [None],
        "attribute:geo": ["us"],
    }
    contracts = pl.DataFrame({"id": [7.0], "goal": [Decimal("1.125")], "end": [date(2019, 6, 1)]})
    [contract] = book(tmp_path, as_parquet(contracts)).contracts
    assert (contract.id, contract.goal) == ("7", 1.125)
    assert contract.flight.end == instant("2019-06-02T00:00Z")


def test_a_json_key_may_first_appear_late(tmp_path):
    records = [{"geo": "us"}] * 25_000 + [{"eligible": [], "attributes": {"os": 1}}]
    read = traffic(tmp_path, as_json_lines(records))
    assert read["eligible"][-2:] == [None, ""]
    assert read["attribute:os"][-2:] == [None, "1"]


def test_a_broken_json_line_is_named_beside_other_faults(tmp_path):
    found = faults(book, tmp_path, '{"id": "a", "goal": -1}\n\n{"id": \n[1]\n')
    assert [fault.split(":")[0] for fault in found] == [
        "book.csv, row 1, goal",
        "book.csv, row 3",
        "book.csv, row 4",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\n \n", "is empty"),
        (bytes(range(256)), "is not a table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as xlsx"),
        (gzip.compress(as_csv(BOOK).encode())[:-12], "damaged gzip"),
        (WAYS["Parquet"](BOOK)[:-12], "damaged Parquet"),
        (WAYS["xlsx"](BOOK)[:-40], "damaged workbook"),
        (as_csv(BOOK).encode("utf-16")[:-1], "cut short"),
        (b"1,2,3\n4,5,6\n", "has no header row"),
        (b'id,goal\na,1\n"b,2\nc,3\n', "row 3: a double quote is never closed"),
        (b"id,goal\na,1,250\n", 'row 2: has more cells than the header\'s 2: "250"'),
        (b"id,goal\na,1,,,x\n", "row 2: has more cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("reader", [book, traffic])
def test_what_is_no_table_is_refused_with_the_cause(tmp_path, reader, content, cause):
    assert cause in faults(reader, tmp_path, content)[0]


def _zip_bomb():
    packed = io.BytesIO(WAYS["xlsx"](BOOK))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", b" " * 60_000_000)
    return packed.getvalue()


@pytest.mark.parametrize(
    "bomb",
    [
        lambda: gzip.compress(b"id,goal\n" + b"a,1\n" * 15_000_000, 1),
        _zip_bomb,
        lambda: as_parquet(pl.select(id=pl.repeat(1, 2_000_000), goal=1)),
    ],
    ids=["gzip", "xlsx", "Parquet"],
)
def test_an_upload_that_unpacks_past_its_limit_is_refused_before_it_is_held(tmp_path, bomb):
    content = bomb()
    tracemalloc.start()
    found = faults(book, tmp_path, content, max_bytes=1_000_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(content) < 1_000_000 and peak < 40_000_000
    assert found == ["book.csv: unpacks to more than the limit of 1,000,000 bytes."]


def test_a_log_beyond_the_memory_budget_keeps_its_rows_and_their_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 2_000)
    monkeypatch.setattr(table, "MEMORY_BYTES", 10_000)
    rows = [["site", "impressions"], *([f'two\nlines "{n}"', n] for n in range(500))]
    assert traffic(tmp_path, as_csv(rows)) == {
        "impressions": list(range(500)),
        "attribute:site": [site for site, _ in rows[1:]],
    }
    [fault] = faults(traffic, tmp_path, as_csv([*rows, [], ["x", "many"]]))
    assert fault.startswith("log.csv, row 503, impressions")


@given(
    st.lists(st.lists(st.text('a,"\n', max_size=4), max_size=3), min_size=1, max_size=5).map(as_csv)
    | st.text('a1,"\n', max_size=20)
)
def test_the_fast_csv_parser_agrees_with_the_patient_one(chunk):
    fast = parse_regular(chunk, ",", 3)
    if fast is not None:
        patient = [(*row, "", "", "")[:3] for row in parse_any(chunk, ",", 1)]
        assert fast.fill_null("").rows() == patient


@given(st.sampled_from(sorted(WAYS)), st.integers(0, 10_000), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, way, at, damage):
    for reader, rows in ((book, BOOK), (traffic, TRAFFIC)):
        content = WAYS[way](rows)
        content = content.encode() if isinstance(content, str) else content
        cut = at % len(content)
        with suppress(InputError):
            assert reader(tmp_path, content[:cut] + damage + content[cut + 1 :])
