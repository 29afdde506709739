"""Workbooks, archives, folders of parts, and formats that are not read."""

import datetime
import gzip
import hashlib
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from roadnet.errors import InputError
from roadnet.tables.options import TimedTableFormat
from roadnet.tables.table import read_table
from roadnet.tables.text import find_file, read_text
from roadnet.tables.versions import table_digest
from tests.roadnet.tables.workbook_files import Raw, write_ods, write_xlsx

COLUMNS = {"id": (), "speed": (), "time": (), "day": ()}
CSV = "id,speed\na,1.5\nb,2\n"


def read(path, **options):
    return read_table(path, COLUMNS, ("id",), TimedTableFormat(**options))


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_workbook_gives_its_cells_and_row_numbers(tmp_path):
    rows = [["A title"], [], ["id", "speed"], [7, 1.234], ["a,b", "2"], ["Total", 3.234]]
    table = read(write_xlsx(tmp_path / "t.xlsx", one=rows))
    assert table.ids("id").tolist() == ["7", "a,b"]
    assert table.numbers("speed").tolist() == [1.234, 2]
    assert table.rows.tolist() == [4, 5]


@pytest.mark.parametrize(
    ("cells", "minutes"),
    [
        ([datetime.datetime(2024, 3, 5, 7, 5), datetime.datetime(2024, 3, 6)], [425, 0]),
        ([datetime.time(7, 5), datetime.time(0, 0), "7:20"], [425, 0, 440]),
        ([datetime.timedelta(hours=25, minutes=10)], [1510]),
    ],
)
def test_cells_of_dates_and_times(tmp_path, cells, minutes):
    table = read(write_xlsx(tmp_path / "t.xlsx", one=[["id", "time"], *(["a", cell] for cell in cells)]))
    assert table.times("time").minutes.tolist() == minutes


def test_the_sheet_is_found_or_asked_for(tmp_path):
    am, pm = [["id", "speed"], ["a", 1]], [["id", "speed"], ["b", 2]]
    table = read(write_xlsx(tmp_path / "t.xlsx", about=[["Counts of March"]], am=am))
    assert table.ids("id").tolist() == ["a"]
    assert 'read the sheet "am", and not "about"' in table.notes[0]
    both = write_xlsx(tmp_path / "u.xlsx", am=am, pm=pm)
    with pytest.raises(InputError, match=r'sheets "am", "pm" may be meant.*sheet = "am"'):
        read(both)
    assert read(both, sheet="PM").ids("id").tolist() == ["b"]
    with pytest.raises(InputError, match=r'no sheet "night". It has "am", "pm"'):
        read(both, sheet="night")


def test_an_archive_gives_its_one_table_or_a_named_one(tmp_path):
    one = zipped(tmp_path / "one.zip", {"x/t.csv": CSV, "README.txt": "Hello", "__MACOSX/x/._t.csv": "?"})
    assert read(one).numbers("speed").tolist() == [1.5, 2]
    two = zipped(tmp_path / "two.zip", {"t.csv": CSV, "u.csv.gz": gzip.compress(b"id\nz\n")})
    with pytest.raises(InputError, match=r'Name one, as in "two.zip/t.csv"'):
        read(two)
    assert read(two / "u.csv.gz").ids("id").tolist() == ["z"]
    with pytest.raises(InputError, match=r'no such file. The archive holds "t.csv"'):
        read(two / "v.csv")


def test_an_archive_is_searched_like_a_folder(tmp_path):
    book = write_xlsx(tmp_path / "b.xlsx", one=[["id"], ["n"]]).read_bytes()
    city = zipped(tmp_path / "city.zip", {"city/Link.csv": CSV, "city/node.xlsx": book})
    assert read_text(find_file(city, r"link\.csv")).content == CSV
    assert read(find_file(city / "city", r"node\.csv")).ids("id").tolist() == ["n"]
    assert find_file(city, r"zone\.csv") is None


def test_a_csv_file_comes_before_its_workbook(tmp_path):
    write_xlsx(tmp_path / "link.xlsx", one=[["id"]])
    assert find_file(tmp_path, r"link\.csv").name == "link.xlsx"
    (tmp_path / "link.csv").write_text(CSV)
    assert find_file(tmp_path, r"link\.csv").name == "link.csv"


def test_parts_are_joined_in_order_with_their_folders_as_columns(tmp_path):
    for name, ids, speeds in (
        ("day=2024-03-05/part-10", ["c"], [3.5]),
        ("day=2024-03-05/part-2", ["a", "b"], [1, 2]),
        ("day=2024-03-06/part-0", ["d"], [None]),
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table({"id": ids, "speed": speeds}), tmp_path / f"{name}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert read(tmp_path).numbers("speed", 0).tolist() == [1, 2, 3.5, 0]
    assert read(tmp_path, where={"day": datetime.date(2024, 3, 6)}).ids("id").tolist() == ["d"]
    pq.write_table(pa.table({"id": ["e"], "pace": [1]}), tmp_path / "z.parquet")
    with pytest.raises(InputError, match=r'z.parquet: differs .* "day", "speed"'):
        read(tmp_path)
    (tmp_path / "more.csv").write_text(CSV)
    with pytest.raises(InputError, match=r'Parquet files only. It holds "more.csv"'):
        read(tmp_path)


@pytest.mark.parametrize(
    ("cell", "shown"),
    [('<c r="{at}" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"), ('<c r="{at}"><f>1+1</f><v/></c>', "#NOT CALC")],
)
def test_a_failed_formula_is_no_blank(tmp_path, cell, shown):
    rows = [["id", "speed"], ["a", Raw('<c r="{at}"><f>1+1</f><v>2</v></c>')], ["b", Raw(cell)]]
    with pytest.raises(InputError, match=f'row 3: speed "{shown}'):
        read(write_xlsx(tmp_path / "t.xlsx", one=rows)).numbers("speed", 0)


def test_an_opendocument_sheet(tmp_path):
    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    clock = '<table:table-cell office:value-type="time" office:time-value="PT07H05M00S"/>'
    rows = (word.format("id") + word.format("time"), word.format("a") + clock)
    unused = (
        '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    )
    path = write_ods(tmp_path / "t.ods", "".join(f"<table:table-row>{row}</table:table-row>" for row in rows) + unused)
    assert read(path).times("time").minutes.tolist() == [425]
    with pytest.raises(InputError, match="reach row 1,048,000 and column 16,384: needs about"):
        read(write_ods(path, unused.replace('"/>', '" office:value-type="float" office:value="1"/>')))


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("t.shp", b"\x00\x00\x27\x0a\x00", "shapefile.*ogr2ogr"),
        ("t.DBF", b"\x03\x7c\x01\x01", "shapefile.*ogr2ogr"),
        ("t.gpkg", b"SQLite format 3\x00", "SQLite.*sqlite3 -header"),
        ("t.xml", b'<?xml version="1.0"?>\n<trips/>', "XML.*read_xml"),
        ("t.xml.gz", gzip.compress(b'<routes>\n<trip id="a"/>', mtime=0), "SUMO.*xml2csv"),
        ("t.csv", b"<!DOCTYPE html><html>", "a web page"),
        ("t.json", b'[\n {"id": "a"}]', "JSON.*json_normalize"),
        ("t.pkl", b"\x80\x04\x95", "pickle, which is never read"),
        ("t.xls", b"\xd0\xcf\x11\xe0 cut", "workbook is damaged"),
    ],
)
def test_another_format_is_named_with_its_conversion(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    for path in (tmp_path / name, zipped(tmp_path / "t.zip", {name: content})):
        with pytest.raises(InputError, match=advice):
            read(path)


def test_the_digest_follows_the_content(tmp_path):
    (tmp_path / "a").write_text("one")
    assert table_digest(tmp_path / "a", b"salt") == hashlib.sha256(b"saltone").hexdigest()
    before = table_digest(tmp_path)
    (tmp_path / "_SUCCESS").touch()
    assert table_digest(tmp_path) == before
    (tmp_path / "a").write_text("two")
    assert table_digest(tmp_path) != before
    assert table_digest(zipped(tmp_path / "t.zip", {"a": "two"}) / "a") == table_digest(tmp_path / "a")


def test_parts_in_an_archive_with_a_column_of_lists(tmp_path):
    pq.write_table(pa.table({"id": ["a"] * 1500, "mode": [[1, 2]] * 1500}), tmp_path / "part")
    archive = zipped(tmp_path / "t.zip", {f"t/day={day}/0.parquet": (tmp_path / "part").read_bytes() for day in (1, 2)})
    assert read(archive / "t").numbers("day").tolist() == [1] * 1500 + [2] * 1500


def test_remarks_beside_and_below_a_sheet_are_no_rows(tmp_path):
    rows = [["id", "speed", "day"], ["a", 1.125, "Mon", "", "checked"], ["b", "2,5", "Mon"], [], ["Source: a survey"]]
    table = read(write_xlsx(tmp_path / "t.xlsx", one=rows), decimal=",")
    assert table.numbers("speed").tolist() == [1.125, 2.5]
    assert 'row 5: left out as a total or remark: "Source: a survey"' in table.notes[0]


def test_parts_may_be_zipped_with_their_papers_and_differ_in_unread_columns(tmp_path):
    pq.write_table(pa.table({"id": ["a"]}), tmp_path / "part-0.parquet")
    pq.write_table(pa.table({"id": ["b"], "fee": [1]}), tmp_path / "part-1.parquet")
    members = {f"t/{part.name}": part.read_bytes() for part in tmp_path.iterdir()} | {"t/README.md": "About"}
    assert read(zipped(tmp_path / "t.zip", members)).ids("id").tolist() == ["a", "b"]
    assert len(read(zipped(tmp_path / "t.zip", {"t.csv": CSV, "metadata.json": "{}"}))) == 2
    with pytest.raises(InputError, match="holds nothing"):
        read(zipped(tmp_path / "t.zip", {}))
    with pytest.raises(InputError, match="a Delta table"):
        read(zipped(tmp_path / "t.zip", members | {"t/_delta_log/0.json": "{}"}) / "t")
