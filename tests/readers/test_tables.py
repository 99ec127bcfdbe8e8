"""Tables as people save them, and samples read from one."""

import datetime as dt
import io
import re
import subprocess
import sys
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pytest

import rmgym
from rmgym.inputs import limits
from rmgym.readers.tables import TableOptions, read_table
from rmgym.readers.tables.grid import read_grid
from rmgym.scenarios import load_scenario

LOG = "guest,booked on,fare\nZoë,2024-12-31,1234.5\nAl,2024-01-02,80\n"
CELLS = [
    ["guest", "booked on", "fare"],
    ["Zoë", dt.date(2024, 12, 31), 1234.5],
    ["Al", dt.datetime(2024, 1, 2), 80],
]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(far_cell=None, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if far_cell:
            sheet[far_cell] = 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def short(value):
    return "bytes" if isinstance(value, bytes) else str(value)[:40]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, TableOptions.parse(options))

    return read


def moments(table, column, **how):
    seconds = np.round(table.days(column, **how) * 86_400)
    return [None if np.isnan(x) else np.datetime64(int(x), "s").item() for x in seconds]


def assert_is_the_log(table):
    assert table.text("Guest").tolist() == ["Zoë", "Al"]
    assert moments(table, "booked_on") == [dt.datetime(2024, 12, 31), dt.datetime(2024, 1, 2)]
    assert table.numbers("fare").tolist() == [1234.5, 80]
    assert len(table.names) == 3


@pytest.mark.parametrize(
    "content",
    [
        LOG.encode("utf-8-sig"),
        *(LOG.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")),
        LOG.replace(",", "\t"),
        LOG.replace(",", " | "),
        LOG.replace("80", "80,"),
        "sep=;\nGUEST;Booked-On;Fare;\nZoë;31.12.2024;1.234,50 €;\nAl;02.01.2024;80 €;\n",
        'guest, booked on, fare\n"Zoë", "Dec 31, 2024", "$1,234.50"\nAl, 2 Jan 24, $80',
        "Bookings, by day\nExported:,2025-01-01\n\n# one, two, three, four\n" + LOG,
        ",guest,,booked on,fare\n0,Zoë,,12/31/24,1234.5\n1,Al,,1/2/24,80\n",
        "".join('"' + line.replace("80", '""80""') + '"\n' for line in LOG.splitlines()),
        zipped({"log.csv": LOG, "__MACOSX/._log.csv": "\0", "README.md": "Hello"}),
        workbook(log=CELLS),
        workbook(log=[["Bookings"], [], *([None, *row] for row in CELLS)]),
    ],
    ids=short,
)
def test_a_log_as_people_save_it(read, content):
    assert_is_the_log(read(content))


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        (
            LOG.replace("Al", ",,\nGuest,Booked On,Fare\nAl"),
            {"empty rows": 1, "repeated headers": 1},
        ),
        (LOG.replace("Al", "# checked\nAl"), {"comment lines": 1}),
        (LOG.replace("Al", "December Total,,1234.5\nAl"), {"totals rows": 1}),
        (LOG + "Total,,1314.5\nSource: front desk\n", {"footer lines": 1, "totals rows": 1}),
        (LOG + "\n(2 rows affected)", {"empty rows": 1, "footer lines": 1}),
    ],
    ids=short,
)
def test_rows_left_out_are_counted(read, content, left_out):
    assert_is_the_log(table := read(content))
    assert {why.partition(" as in")[0]: count for why, count in table.left_out.items()} == left_out


def test_a_total_is_known_by_its_sum_and_a_firm_by_its_date(read):
    table = read("a,b\n1,5\n2,4\n2,4\n5,13\n")
    assert (len(table), table.left_out) == (3, {"totals rows as in line 5": 1})
    assert len(read(LOG.replace("Al", "Total"))) == 2


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1234.5) for cell in ("1 234,5", "1\xa0234.5", "CHF 1'234.50", "1.234,5EUR")),
        *((cell, -12.5) for cell in ("($12.50)", "-€12,5", "−12.5", "12,50-")),
        ("1,234,567", 1234567),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1,5E+03", 1500),
        ("0.30000000000000004", 0.1 + 0.2),
    ],
)
def test_a_number(read, cell, value):
    assert read(f"a;b\n{cell};1\n").numbers("a").tolist() == [value]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        *((cell, "2024-12-31") for cell in ("20241231", "2024/12/31", "31-Dec-24", "31.12.24")),
        ("Tuesday, December 31st, 2024", "2024-12-31"),
        ("2024-12-31 13:04:05", "2024-12-31T13:04:05"),
        ("12/31/2024 12:05 AM", "2024-12-31T00:05"),
        ("2024-12-31T23:59:58.5Z", "2024-12-31T23:59:58"),
    ],
)
def test_a_date(read, cell, moment):
    assert moments(read(f"a;b\n{cell};1\n"), "a") == [dt.datetime.fromisoformat(moment)]


def test_offsets_are_brought_to_one_clock(read):
    table = read("a\n2024-03-01T00:00+01:00\n2024-04-01T00:00+02:00\n")
    assert moments(table, "a") == [dt.datetime(2024, 3, 1), dt.datetime(2024, 4, 1)]
    assert moments(table, "a", local=False) == [dt.datetime(2024, 3, 1, 1), dt.datetime(2024, 4, 1)]


def test_evidence_comes_from_the_whole_file_and_complaints_from_the_rows_taken(read):
    table = read("a;b;c;d\n1,500;2;01/02/2024;01/02/2024\nfree;2,5;NULL;01/13/2024\n")
    first = table.take(np.array([True, False]))
    assert first.numbers("a").tolist() == [1.5]
    assert moments(table, "c", lenient=True) == [dt.datetime(2024, 1, 2), None]
    assert [table.holds[name] for name in "bc"] == ["numbers", "dates"]


def test_lines_are_those_of_the_file(read):
    table = read('Title\n\nnote,n\n"two\nlines",1\n\n5" screen,2\n')
    assert (table.lines.tolist(), table.gaps, table.where(1)) == ([4, 7], [6], "line 7")
    assert table.text("note").tolist() == ["two\nlines", '5" screen']


def test_one_column(read):
    assert read("x\n12,5\n13,25\n").numbers("x").tolist() == [12.5, 13.25]
    assert read("12,5\n13\n", decimal=",").numbers("column 1").tolist() == [12.5, 13]
    assert (read("1\n2\n\n3\n").gaps, read("x\n\n1\n\n2\n\n3\n").gaps) == ([3], [])
    assert read('x\n1\n""\n3\n').gaps == [3]
    titled = read("Sales per day\nx\n1\n2\n")
    assert (titled.names, titled.left_out) == (["x"], {"lines above the table": 1})


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1,2\n3,4\n", ["column 1", "column 2"]),
        (",0,1\n0,5,6\n1,7,8\n", ["0", "1"]),
        ("date,2023,2024\n2024-01-01,5,6\n2024-01-02,5,6\n", ["date", "2023", "2024"]),
        (",x\n2024-01-01,5\n2024-01-02,6\n", ["column 1", "x"]),
    ],
)
def test_the_header(read, content, names):
    assert (read(content).names, len(read(content))) == (names, 2)


def test_settings_settle_what_is_ambiguous(read):
    assert read("a;b\n1,500;3\n", decimal=".").numbers("a")[0] == 1500
    assert moments(read("a\n01/02/2024\n", date_order="day-first"), "a")[0].month == 2
    assert moments(read("a\n24-03-02\n", date_order="year-first"), "a")[0].year == 2024
    assert read("цена\n1\n".encode("cp1251"), encoding="cp1251").names == ["цена"]
    assert_is_the_log(read(zipped({"a.csv": "1", "logs/b.csv": LOG}), sheet="b.csv"))
    assert_is_the_log(read(workbook(a=[[1]], b=CELLS), sheet="B"))
    assert read(workbook(a=[["a"], [1.234], [980]])).numbers("a").tolist() == [1.234, 980]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,500;3\n", "line 2, column 'a': 1,500 can be read .*decimal="),
        ("a,b\n1.250,3\n980,4\n", "1.250 can be read .*decimal="),
        ("a;b\n1,5;3\n2.5;4\n", "written in different ways, such as '2.5', '1,5'"),
        ("a\n$5\n€6\n", "use one currency"),
        ("a\nclosed\n5\n6\n", "line 2.*'closed'"),
        ("a\n5\n6\nclosed\n", "line 4.*'closed'"),
        ("1,x\n3,4\n5,6\n", "unknown column 'a'"),
        ("a,b\n#DIV/0!,2\n3,4\n", "line 2.*'#DIV/0!'"),
        (workbook(s=[["a", "b"], [1, 2], ["#DIV/0!", 4]]), "row 3.*'#DIV/0!'"),
        (workbook(s=[["a"], [1], ["=A2+1"]]), "row 3.*UNCALCULATED"),
        ("a,A \n1,2\n", "unknown column 'a'"),
        ("a,b\n1,2\n1,200,3\n4,5\n", "line 3 has 3 cells, and the first line 2"),
        ("a,b,c\n1,2,\n1,200,3,\n4,5,\n", "line 3 has 4 cells"),
        (LOG.replace("fare", "a") + "Zo", "line 4, column 'a'"),
        ('a,b\n1,2\n3,"x', "cut off: line 3"),
        ('a,b\n1,"x\n2,y\n3,"z"\n', "line 2 opens a quote"),
        ("0,1,2\n5,6,7\n", "could be a header or data"),
        ("цена\n1\n".encode("cp1251"), "not text in UTF-8.* set `encoding`"),
        (zipped({"a.csv": LOG, "b.csv": LOG}), "--set sheet=a.csv"),
        (workbook(one=CELLS, two=CELLS), "--set sheet=one"),
        (workbook(s=CELLS)[:-50], "cut off"),
        (workbook("XFD1048576", s=CELLS), "too many cells"),
        ("a,b\n", "has no rows"),
        (" \n", "is empty"),
    ],
    ids=short,
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(rmgym.InputError, match=f"(?s){message}"):
        read(content).numbers("a")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("01/02/2024", "line 2, column 'a': 01/02/2024 can be read .*set date_order"),
        ("13/02/2024\n02/13/2024", "different ways"),
        ("24-03-02\n24-03-25", "date_order=year-first"),
        ("2024-02-30", "expected dates"),
        ("456", "expected dates"),
    ],
)
def test_a_doubtful_date_is_refused(read, cells, message):
    with pytest.raises(rmgym.InputError, match=f"(?s){message}"):
        read(f"a\n{cells}\n").days("a")


def test_size_is_checked_before_unzipping(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    with pytest.raises(rmgym.InputError, match="too many bytes when unzipped"):
        read(zipped({"a.csv": "1\n" * 1000}))


def test_pandas_is_imported_only_to_read():
    code = "import sys, rmgym, rmgym.readers; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def samples(folder, content, settings=""):
    (folder / "demand.csv").write_text(content)
    (folder / "a.toml").write_text(
        'env = "ProtectionLevels"\nfares = [1, 2]\n'
        f'[demand]\nkind = "samples"\nfile = "demand.csv"\n{settings}'
    )
    return load_scenario(folder / "a.toml").to_dict()["demand"]


def test_samples_come_from_a_table(tmp_path):
    demand = samples(tmp_path, "1,500;3\n", 'decimal = ","')
    assert demand["rows"] == [[1.5, 3]]
    content = "day,Late,early\nMon,3,12.5\nTue,15,0\nTotal,18,12.5\n"
    demand = samples(tmp_path, content, 'columns = ["early", "late"]')
    assert demand["rows"] == [[12.5, 3], [0, 15]]
    assert demand["notes"] == [
        "Read 2 of the 3 rows of demand.csv as samples",
        "Read early + Late as demand; not read: day",
        "Read line 2 as 12.5, 3",
        "Left out of demand.csv: totals rows as in line 4 (1)",
    ]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("early,late\n1,2\n", 'columns = ["erly", "late"]', "did you mean 'early'"),
        ("1,2\n", 'shet = "a"', "did you mean 'sheet'"),
        ("1,n/a\n3,4\n", "", "demand.csv: line 1, column 'column 2': .*'n/a'"),
        ("x\n1\n\n2\n", "", "line 3 is empty"),
        ("1,-2\n", "", "greater than or equal to 0"),
    ],
)
def test_faulty_samples_are_refused(tmp_path, content, settings, message):
    with pytest.raises(rmgym.InputError, match=message):
        samples(tmp_path, content, settings)


def test_blank_lines_among_sparse_rows(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(60):
        cells = np.where(rng.random((30, 17)) < 0.9, "", "12")
        cells[rng.random(30) < 0.5] = ""
        lines = [",".join(row) if any(row) else "" for row in cells]
        (tmp_path / "a.csv").write_text("\n".join([",".join("abcdefghijklmnopq"), *lines, ""]))
        grid = read_grid(tmp_path / "a.csv", TableOptions())
        assert grid.cells[1:].to_numpy().tolist() == cells.tolist()


def test_a_workbook_whose_cells_have_no_references_or_hold_no_date(tmp_path):
    def last_row(value, style="General", edit=lambda xml: xml):
        book = openpyxl.Workbook()
        for row in (["day", "demand"], [1, 5], [2, value]):
            book.active.append(row)
        book.active["B3"].number_format = style
        book.save(buffer := io.BytesIO())
        with zipfile.ZipFile(buffer) as saved:
            members = {name: edit(saved.read(name)) for name in saved.namelist()}
        (tmp_path / "a.xlsx").write_bytes(zipped(members))
        return read_grid(tmp_path / "a.xlsx", TableOptions()).cells.iloc[2].tolist()

    for tags in (rb"c", rb"c|row"):
        unreferenced = partial(re.sub, rb'<(%s) r="\w+"' % tags, rb"<\1")
        assert last_row("#DIV/0!", edit=unreferenced) == ["2", "#DIV/0!"]
    assert last_row(20240131, "yyyy-mm-dd") == ["2", "20240131"]
    with pytest.raises(rmgym.InputError, match="too large"):
        last_row(1e15, "[h]:mm:ss")


def test_excels_serial_numbers_are_dates(read):
    found = list(map(str, moments(read("a\n45657\n45658.75\n2025-01-02\n"), "a")))
    assert found == ["2024-12-31 00:00:00", "2025-01-01 18:00:00", "2025-01-02 00:00:00"]


def test_impossible_dates_and_placeholders_are_no_dates(read):
    odd = ["2023-02-29", "31/04/2024", "0000-00-00 00:00:00", "30 Feb 2024", "1900-01-01", "0"]
    cells = "\n".join(f"{cell},x" for cell in ["2024-02-29", *odd, "soon", "", "March", "10:30"])
    assert (
        np.isnan(read(f"a,b\n{cells}\n").days("a", lenient=True)).tolist() == [False] + [True] * 10
    )


@pytest.mark.parametrize("text", ["0\n3.0\n1.5\n", "0,1\n20,31\n25,28\n"])
def test_the_header_that_pandas_writes_is_asked_about(read, text):
    with pytest.raises(rmgym.InputError, match="could be a header or data"):
        read(text)
    assert [len(read(text, header=header)) for header in (True, False)] == [2, 3]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_another_encoding_is_read_once_it_is_set(read, encoding):
    with pytest.raises(rmgym.InputError, match="set `encoding`"):
        read(LOG.encode(encoding))
    assert read(LOG.encode(encoding), encoding=encoding).numbers("fare").tolist() == [1234.5, 80]
