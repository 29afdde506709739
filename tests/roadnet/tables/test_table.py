import datetime
import gzip

import numpy as np
import pandas as pd
import pytest

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.options import TimedTableFormat
from roadnet.tables.table import read_table

COLUMNS = {"link_id": ("id",), "free_speed": (), "when": (), "day": ()}
CLEAN = "link_id,free_speed,name\nCafé 1,1250.5,x\n007,30,y\n"
MARCH_5 = (datetime.date(2024, 3, 5) - datetime.date(1970, 1, 1)).days


@pytest.fixture
def read(tmp_path):
    def read(content, required=(), **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", COLUMNS, required, TimedTableFormat(**options))

    return read


def column(name, *cells, delimiter=","):
    return f"id{delimiter}{name}\n" + "".join(f'r{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "stray byte": CLEAN.replace(",x", ",é").encode().replace(b"\xc3\xa9", b"\xe9", 1),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "no-break space": CLEAN.replace(" 1", "\u00a01"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace("1250.5", "1.250,5"),
    "quoted decimal comma": CLEAN.replace("1250.5", '"1250,5"'),
    "thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "spaced thousands": CLEAN.replace("1250.5", "1\u202f250.5"),
    "full-width digits": CLEAN.replace("30", "３０"),
    "exponent": CLEAN.replace("30", "3.0E+01"),
    "headings as words": CLEAN.replace("link_id,free_speed", " Link ID , FREE-SPEED"),
    "titles": "Links, 2024\nExported by,me,today,again\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("x\n", "x\n\n  \n,,\n") + ",,\n\n",
    "totals": CLEAN + "Total,1280.5,\n",
    "remark": CLEAN + ",,counted in May\n",
    "joined files": CLEAN.replace("x\n", "x\n\ufefflink_id,free_speed,name\n"),
    "trailing delimiters": CLEAN.replace("x\n", "x,\n").replace("y\n", "y,,\n"),
    "spaces and quotes": '"link_id", "free_speed", "name"\n"Café 1" , "1250.5", "x, y"\n 007 , 30 , y\n',
    "line break in a cell": CLEAN.replace(",x", ',"x\ny"'),
    "short row": CLEAN.replace(",x", ""),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_values(read, form):
    table = read(SAVED_AS[form])
    assert table.ids("link_id").tolist() == ["Café 1", "007"]
    assert table.numbers("free_speed").tolist() == [1250.5, 30]


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    table = read('Title\n\nid,free_speed,name\na,1,"two\nlines"\n\nb,fast,\nc,slow,\n')
    assert table.rows.tolist() == [4, 6, 7]
    assert table.ordinals.tolist() == ["1", "2", "3"]
    with pytest.raises(InputError, match=r'row 6: free_speed "fast" is not a finite number\. .* 1 more row\.'):
        table.numbers("free_speed")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (b"PK\x03\x04rest", "damaged or cut off"),
        (b"PAR1cut", "damaged or cut off"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut off"),
        ("id,free_sped\na,1\n", 'no column "free_speed". Is it "free_sped"'),
        ("id,free_speed,Free Speed\na,1,2\n", "two columns are headed"),
        ("id,free_speed\na,1,5\n", "row 2: has more cells"),
        ("id,free_speed,\na,1,5\n", "row 2: has more cells"),
        ('id,free_speed,name\na,1,"x\nb,2,y\n', "row 2: a quote is misplaced"),
        ('id,free_speed,name\na,1,x\nb,2,"y', "row 3: a quote is misplaced"),
        ("id,free_speed,name\na,10,x\nb,20,y\nc,3", "row 4: .* cut off"),
        ("id,free_speed\n,(mph)\na,1\n", "row 2: holds units"),
        ("id,free_speed,name,other\na,1,x,x\n,,y,y\n", "row 3: free_speed is blank"),
        ("id,free_speed\na,NaN\n", '"NaN" is not a finite'),
        ("id,free_speed\na,1e999\n", "is not a finite"),
        ("id,free_speed\na,-1\n", '"-1" is negative'),
        ("id,free_speed\na,\x1b[31m\n", r'"\\x1b\[31m" is not'),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, required=["free_speed"]).numbers("free_speed", minimum=0)


def test_a_code_page_that_cannot_be_told_matters_only_where_it_is_read(read):
    content = "id,free_speed\nУлица,30\n".encode("cp1251")
    assert read(content).numbers("free_speed").tolist() == [30]
    with pytest.raises(InputError, match=r"row 2: .* encoding ="):
        read(content).ids("link_id")
    assert read(content, encoding="cp1251").ids("link_id").tolist() == ["Улица"]


@pytest.mark.parametrize(
    ("cell", "delimiter", "as_point", "as_comma"), [("1,234", ",", 1234, 1.234), ("1.234", ";", 1.234, 1234)]
)
def test_a_mark_that_may_be_either_needs_evidence_or_the_setting(read, cell, delimiter, as_point, as_comma):
    content = column("free_speed", cell, 5, delimiter=delimiter)
    with pytest.raises(InputError, match=r"row 2: .* decimal ="):
        read(content).numbers("free_speed")
    assert read(content, decimal=".").numbers("free_speed")[0] == as_point
    assert read(content, decimal=",").numbers("free_speed")[0] == as_comma
    assert read(content).numbers("free_speed", small=True)[0] == 1.234
    assert read(column("free_speed", cell, "2.5", delimiter=delimiter)).numbers("free_speed")[0] == as_point


def test_another_column_can_show_the_decimal_mark(read):
    assert read("id;free_speed;when\na;1.234;0,5\n").numbers("free_speed").tolist() == [1234]


def test_one_typed_comma_does_not_turn_points_into_thousands(read):
    with pytest.raises(InputError, match=r'"1.125" may hold'):
        read(column("free_speed", "1,5", "1.125")).numbers("free_speed")


def test_blank_cells_take_the_default(read):
    table = read(column("free_speed", "", "NULL", 2))
    assert table.numbers("free_speed", default=9).tolist() == [9, 9, 2]
    assert table.numbers("when", default=1).tolist() == [1, 1, 1]


def test_ids_stay_text_and_match_across_spellings(read):
    assert read("id\n7.0\n8\n").ids("link_id").tolist() == ["7", "8"]
    assert read("id\n1.0\n1.10\n1.1\n").ids("link_id", unique=True).tolist() == ["1.0", "1.10", "1.1"]
    assert read("id\n007\n8.0\nNA\n").positions("link_id", ["NA", "8", "7"], "link").tolist() == [2, 1, 0]
    assert read("id\n07\n7\n007\n").lookup("link_id", ["7", "07"]).tolist() == [1, 0, -1]
    assert read("id\n9007199254740993\n").lookup("link_id", ["9007199254740992"]).tolist() == [-1]


def test_all_problems_are_reported_together_and_each_cell_once(read):
    table = read("id,free_speed\na,-1\na,x\n,3\n")
    with pytest.raises(InputError) as refusal, table.collecting():
        table.ids("link_id", unique=True)
        table.numbers("free_speed", minimum=0, above=0)
    assert [line.partition("t.csv, ")[2] for line in str(refusal.value).splitlines()] == [
        "row 4: id is blank.",
        'row 3: id "a" repeats row 2.',
        'row 3: free_speed "x" is not a finite number.',
        'row 2: free_speed "-1" is negative.',
    ]


@pytest.mark.parametrize(
    ("cell", "minutes"),
    [
        ("7:05", 425),
        ("07:05:30", 425.5),
        ("7h05", 425),
        ("7:05 PM", 1145),
        ("12:05 a.m.", 5),
        ("12 pm", 720),
        ("25:00", 1500),
    ],
)
def test_clock_times(read, cell, minutes):
    times = read(column("when", cell)).times("when")
    assert times.minutes.tolist() == [minutes]
    assert np.isnan(times.days).all()


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2024-03-05 07:05", {}),
        ("2024-03-05T07:05:00.000", {}),
        ("2024/3/5 7:05", {}),
        ("20240305 07:05", {}),
        ("05.03.2024 07:05", {}),
        ("5 Mar 2024 07:05", {}),
        ("05-MAR-24 07:05", {}),
        ("Tuesday, March 5, 2024 7:05 AM", {}),
        ("2024 Mar 05 07:05:00 AM", {}),
        ("05/03/2024 07:05", {"date_order": "day-first"}),
        ("3/5/24 7:05 AM", {"date_order": "month-first"}),
        ("2024-03-05T07:05:00-06:00", {}),
        ("2024-03-05T13:05:00Z", {"time_zone": "America/Chicago"}),
        ("2024-03-04 20:35-0330", {"time_zone": "Asia/Bangkok"}),
        ("45356.2951388889", {"time_numbers": "spreadsheet"}),
        ("1709643900", {"time_numbers": "unix", "time_zone": "America/Chicago"}),
        ("1709643900000", {"time_numbers": "unix", "time_zone": "America/Chicago"}),
    ],
)
def test_timestamps(read, cell, options):
    times = read(column("when", cell), **options).times("when")
    assert (times.days.tolist(), times.minutes.tolist()) == ([MARCH_5], [425])


def test_one_date_can_settle_the_order_of_the_others(read):
    days = read(column("when", "05/03/2024 7:00", "13/03/2024 7:00")).times("when").days
    assert days.tolist() == [MARCH_5, MARCH_5 + 8]


def test_a_date_in_its_own_column(read):
    assert read("when,day\n7:05,2024-03-05\n").times("when", date="day").days.tolist() == [MARCH_5]


@pytest.mark.parametrize(
    ("meaning", "cell"), [("minutes", 425), ("seconds", 25500), ("hhmm", "0705"), ("hours", 7.0833333)]
)
def test_bare_numbers_mean_what_the_setting_says(read, meaning, cell):
    assert read(column("when", cell), time_numbers=meaning).times("when").minutes.tolist() == [425]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["705"], "time_numbers"),
        (["2024-03-05T13:05:00Z"], "time_zone"),
        (["05/03/2024 7:00", "06/03/2024 7:00"], "date_order"),
        (["7:00", "7:60"], 'row 3: when "7:60" is not a time'),
        (["2024-02-30 07:00"], "is not a time"),
        (["2024-03-05"], "is not a time"),
        (["13:00 am"], "is not a time"),
        (["7:00", ""], "row 3: when is blank"),
    ],
)
def test_doubtful_or_impossible_times_are_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(column("when", *cells)).times("when")


@pytest.mark.parametrize(
    "when",
    [
        pd.Timestamp("2024-03-05 07:05"),
        pd.Timestamp("2024-03-05 07:05", tz="America/Chicago"),
        pd.Timestamp("2024-03-05 07:05", tz="Europe/London"),
        datetime.time(7, 5),
        pd.Timedelta(minutes=425),
        "07:05",
    ],
    ids=str,
)
def test_parquet_columns_keep_their_meaning(tmp_path, when):
    frame = pd.DataFrame({"ID": [12345678901234.0, 8.0], "free_speed": [1.5, None], "when": [when] * 2})
    frame.assign(day=pd.Categorical([" a", "b"]), other=[[1], [2]]).to_parquet(tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet", COLUMNS)
    assert table.ids("link_id").tolist() == ["12345678901234", "8"]
    assert table.numbers("free_speed", default=0).tolist() == [1.5, 0]
    assert table.times("when").minutes.tolist() == [425, 425]
    assert table.text("day").tolist() == ["a", "b"]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES.most + 1)
    with pytest.raises(InputError, match="the limit is 2,000,000,000"):
        read_table(tmp_path / "huge.csv", COLUMNS)
