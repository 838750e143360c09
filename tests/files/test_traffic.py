import gzip

import polars as pl
import pytest

from planner.files import schema
from planner.files.inputs import read_inputs
from planner.files.options import ReadOptions
from planner.files.traffic import read_traffic
from tests.files.saving import as_parquet, faults, instant, save, traffic


def test_every_reserved_column_has_its_agreed_type(tmp_path):
    content = "Time,Eligible,Spot CPM,Click rate,User ID,Slots,Request ID\n"
    content += "2019-06-15T00:00Z,a,$1.50,0.2%,007,2,r1\n2019-06-15T00:00Z,,N/A,,,,r2\n"
    table = read_traffic(save(tmp_path, content)).table.collect()
    assert table.schema == schema.TYPES
    assert table.drop("time").rows() == [
        (1, 0, "a", 1.5, 0.002, "007", 2),
        (1, 0, "", None, None, None, None),
    ]


def test_all_faults_are_listed_by_row_and_field(tmp_path):
    content = "time,impressions,spot_cpm,click_rate,slots\n"
    content += "2019-06-15,-1,x,2,0\n\n,inf,1,0.1,1.5\n"
    assert sorted(fault.split(": ")[0] for fault in faults(traffic, tmp_path, content)) == [
        f"log.csv, row {place}"
        for place in (
            *("2, click_rate", "2, impressions", "2, slots", "2, spot_cpm"),
            *("4, impressions", "4, slots", "4, time"),
        )
    ]


def test_parquet_is_checked_up_front_too(tmp_path):
    frame = pl.DataFrame({"impressions": [1.0, float("nan"), *[-2.0] * 150]})
    found = faults(traffic, tmp_path, as_parquet(frame))
    assert found[0] == 'log.csv, row 2, impressions: "NaN" is not a finite number.'
    assert found[1] == "log.csv, row 3, impressions: -2 is negative. It must be 0 or more."
    assert found[-1] == "log.csv: and 51 more faults."


@pytest.mark.parametrize("heading", ["impresions", "Impression", "elligible", "spot_cmp"])
def test_a_misspelt_column_does_not_become_an_attribute(tmp_path, heading):
    [fault] = faults(traffic, tmp_path, f"geo,{heading}\nus,5\n")
    assert fault.startswith(f"log.csv, {heading}: is not a known column. Did you mean")
    ignored = traffic(tmp_path, f"geo,{heading}\nus,5\n", ignore_columns=(heading,))
    assert ignored == {"impressions": [1], "attribute:geo": ["us"]}


def test_likely_slips_for_time_and_weight_get_a_warning_but_ordinary_names_do_not(tmp_path):
    read = read_traffic(save(tmp_path, "tiem,count,slot,user_1,tier\n1,2,3,4,5\n"), name="log")
    assert [warning.split(":")[0] for warning in read.warnings] == ["log, tiem", "log, count"]


def test_lists_may_be_padded_or_written_as_json(tmp_path):
    content = 'eligible,topic\n a | b ,"[""sport"", ""a, b""]"\n"[""c"", 7]",[]\n|a||b|,x\n'
    read = traffic(tmp_path, content)
    assert read["eligible"] == ["a|b", "c|7", "a|b"]
    assert read["attribute:topic"] == ["sport|a, b", "", "x"]


def test_a_value_that_is_also_a_column_s_name_is_not_the_header(tmp_path):
    read = traffic(tmp_path, "site,geo\nvogue,us\ntime,ca\nwired,us\n")
    assert read["attribute:site"] == ["vogue", "time", "wired"]


def test_a_date_column_is_the_time_or_its_first_half(tmp_path):
    assert traffic(tmp_path, "Date,geo\n2019-06-15,us\n")["span"] == [86400]
    read = traffic(tmp_path, "Date,Time\n2019-06-15,13:05\n")
    assert read == {"impressions": [1], "time": [instant("2019-06-15T13:05Z")], "span": [0]}


LOG = "Time,TimeUsec2,KeyPart,UserId,LineItemId,Country,CustomTargeting,AudienceSegmentIds\n"


def test_a_folder_of_data_transfer_logs_is_one_table_of_requests(tmp_path):
    hours = [
        LOG,
        LOG + "2019-06-15-13:05:09,1560618309500000,k1,u1,41,Canada,Sec=a;pos=top;sec=b=c,1|2\n",
        LOG + "2019-06-15-14:05:09,1560621909000000,k2,,42,,subsec=x;country=fr;uid=7,\n",
        "",
    ]
    for hour, content in enumerate(hours):
        save(tmp_path, gzip.compress(content.encode()), f"NetworkImpressions_1_20190615_{hour}.gz")
    save(tmp_path, b"\0\0\0\1", ".DS_Store")
    assert read_traffic(tmp_path).table.collect().to_dict(as_series=False) == {
        "impressions": [1, 1],
        "time": [instant("2019-06-15T17:05:09.5Z"), instant("2019-06-15T18:05:09Z")],
        "span": [0, 0],
        "user_id": ["u1", None],
        "attribute:country": ["Canada", "fr"],
        "attribute:audiencesegmentids": ["1|2", None],
        "attribute:pos": ["top", None],
        "attribute:sec": ["a|b=c", None],
        "attribute:subsec": [None, "x"],
    }


def test_without_utc_microseconds_a_log_s_time_is_local(tmp_path):
    content = "Time^CustomTargeting\n2019-06-15-13:05:09^\n"
    read = traffic(tmp_path, content, timezone="America/New_York")
    assert read["time"] == [instant("2019-06-15T17:05:09Z")]


def test_a_key_value_that_names_each_request_is_no_attribute(tmp_path):
    rows = "".join(f"1560618309000000,bid={n};pos={n % 2}\n" for n in range(200))
    read = traffic(tmp_path, f"TimeUsec2,CustomTargeting\n{rows}")
    assert list(read) == ["impressions", "time", "span", "attribute:pos"]


def test_a_folder_may_mix_formats_and_columns_and_its_files_settle_each_other_s_dates(tmp_path):
    save(tmp_path, "time,geo\n03/04/2019,us\n", "a.csv")
    save(tmp_path, "time,geo\n13/04/2019,ca\n", "b.csv")
    save(tmp_path, as_parquet(pl.DataFrame({"os": [1]})), "date=2019-04-20/part.parquet")
    table = read_traffic(tmp_path).table.collect()
    assert table.select("time", "attribute:geo", "attribute:os").rows() == [
        (instant("2019-04-03T00:00Z"), "us", None),
        (instant("2019-04-13T00:00Z"), "ca", None),
        (instant("2019-04-20T00:00Z"), None, "1"),
    ]


def test_faults_in_a_folder_name_their_file(tmp_path):
    save(tmp_path, "time\n2019-06-15\n", "a.csv")
    save(tmp_path, "time\n2019-06-15\nsoon\n", "b.csv")
    save(tmp_path, "geo\nus\n", "c.csv")
    save(tmp_path, gzip.compress(b"time\n2019-06-15\n")[:-9], "d.gz")
    found = faults(read_traffic, tmp_path, name="logs")
    assert [fault.split(": ")[0] for fault in found] == [
        "logs/b.csv, row 3, time",
        "logs/c.csv, time",
        "logs/d.gz",
    ]


def test_a_folder_is_not_empty_and_holds_no_file_twice(tmp_path):
    assert "holds no CSV" in faults(read_traffic, tmp_path)[0]
    save(tmp_path, "geo\nus\n", "a.csv")
    save(tmp_path, gzip.compress(b"geo\nus\n"), "a.csv.gz")
    assert "would count twice" in faults(read_traffic, tmp_path)[0]


DEMAND = "# id\tdemand\tpenalty\tsupply\nx\t200\t1.5\t0,1\ny\t100\t2\t1\n"
SUPPLY = "#id\tinventory\n0\t400\n# quiet\n1\t300\n2\t50\n"


def scripts_inputs(folder, demand=DEMAND, supply=SUPPLY):
    return read_inputs(save(folder, demand, "demand.txt"), [save(folder, supply, "supply.txt")])


def test_the_shale_scripts_demand_names_its_supply(tmp_path):
    book, [supply] = scripts_inputs(tmp_path)
    assert [(c.id, c.goal, c.penalty) for c in book.contracts] == [("x", 200, 1.5), ("y", 100, 2)]
    assert supply.table.collect().rows() == [(400, "x"), (300, "x|y"), (50, "")]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"supply": "0\t400\n"}, 'lacks supply ids that the contracts name: "1"'),
        ({"supply": SUPPLY + "1\t5\n"}, 'row 6, id: "1" is also the id in row 4'),
        ({"supply": "impressions\n5\n"}, "this must be their supply.txt"),
        ({"demand": "id,goal\nx,1\n"}, "give its demand.txt as --contracts"),
        ({"demand": DEMAND + "z\t-1\t1\t0\n"}, "demand.txt, row 4, goal: -1 is negative"),
    ],
)
def test_the_shale_scripts_files_must_fit_together(tmp_path, files, cause):
    [fault] = faults(scripts_inputs, tmp_path, **files)
    assert cause in fault


def test_the_faults_of_all_a_command_s_files_come_together(tmp_path):
    paths = [save(tmp_path, "id,goal\na,x\n", "a"), [save(tmp_path, "impressions\nx\n", "b")]]
    assert [fault.split(", ")[2][:4] for fault in faults(read_inputs, *paths)] == ["goal", "impr"]


def test_whole_numbers_written_with_a_point_still_match_the_book(tmp_path):
    contracts = save(tmp_path, "id,goal,targeting\na,1,os = 56 and version = 10.0\n", "book")
    _, [read] = read_inputs(contracts, [save(tmp_path, "os,version\n56.0,10.0\n")], ReadOptions())
    assert read.table.collect().rows() == [(1, "56", "10.0")]


def test_the_real_publisher_s_history_is_read_in_full(shared_data):
    path = shared_data / "publisher-2019" / "history.csv.gz"
    plain, read = pl.read_csv(path), read_traffic(path).table.collect()
    assert read["impressions"].to_list() == plain["impressions"].to_list()
    assert read["spot_cpm"].to_list() == plain["spot_cpm"].to_list()
    assert read["time"].n_unique() == 14


def test_every_real_file_is_read(shared_data):
    for folder in {path.parent for path in shared_data.rglob("contracts*.csv")}:
        books = sorted(folder.glob("contracts*.csv"))
        for path in books:
            book, _ = read_inputs(path, sorted(set(folder.glob("*.csv*")) - set(books)))
            assert len(book.contracts) == len(path.read_text().splitlines()) - 1


@pytest.mark.parametrize("price", ["-1.71", '"-1,71"'])
def test_a_revenue_adjustment_counts_as_no_revenue(tmp_path, price):
    read = read_traffic(save(tmp_path, f"geo,spot_cpm\nus,{price}\nca,2\n"), name="log")
    assert read.table.collect()["spot_cpm"].to_list() == [0, 2]
    assert read.warnings == ("log, spot_cpm: is negative in 1 of the rows. Each counts as 0.",)


def test_a_site_called_total_is_traffic(tmp_path):
    assert traffic(tmp_path, "site,impressions\na,5\nb,2\nTotal,7\n")["impressions"] == [5, 2]
    assert traffic(tmp_path, "site,impressions\na,5\nTotal,7\n")["impressions"] == [5, 7]


@pytest.mark.parametrize(
    ("cells", "span"),
    [
        (["2019-06-15 00:00:00", "2019-06-16 00:00:00"], 86400),
        (["6/15/2019 0:00", "6/16/2019 0:00"], 86400),
        (["2019-06-15 00:00:00", "2019-06-15 01:00:00"], 0),
        (["2019-06-15T00:00:00Z", "2019-06-16T00:00:00Z"], 0),
    ],
)
def test_dates_that_were_saved_as_midnights_are_still_days(tmp_path, cells, span):
    assert traffic(tmp_path, "\n".join(["time", *cells]))["span"] == [span, span]
