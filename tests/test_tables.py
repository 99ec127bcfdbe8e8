"""Samples from a table file."""

import pytest

import rmgym
from rmgym.scenarios import load_scenario

ROWS = [[12.5, 3], [0, 1500]]


def rows_of(folder, content, settings=""):
    (folder / "demand.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "a.toml").write_text(
        'env = "ProtectionLevels"\nfares = [1, 2]\n'
        f'[demand]\nkind = "samples"\nfile = "demand.csv"\n{settings}'
    )
    return load_scenario(folder / "a.toml").to_dict()["demand"]["rows"]


@pytest.mark.parametrize(
    "content",
    [
        "12.5,3\n0,1500",
        "early,late\r\n12.5, 3\r\n\r\n0,1.5e3\r\n,\r\n",
        "sep=;\nfrüh;spät;\n12,5;3;\n0;1500;\n".encode("cp1252"),
        'early\tlate\n"12.5"\t3\n0\t1500\n'.encode("utf-16"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    assert rows_of(tmp_path, content) == ROWS


def test_columns_are_chosen_by_name(tmp_path):
    content = "day,Late , early\nMon,3,12.5\nTue,1500,0\n"
    assert rows_of(tmp_path, content, 'columns = ["early", "late"]') == ROWS
    with pytest.raises(rmgym.InputError, match="did you mean 'early'"):
        rows_of(tmp_path, content, 'columns = ["erly", "late"]')


def test_an_ambiguous_number_needs_the_decimal_setting(tmp_path):
    with pytest.raises(rmgym.InputError, match="line 1, column 1: 1,500 could be a decimal"):
        rows_of(tmp_path, "1,500;3\n")
    assert rows_of(tmp_path, "1,500;3\n", 'decimal = ","') == [[1.5, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,\n", "line 3, .* an empty cell"),
        ("1,n/a\n3,4\n", "line 1, .*'n/a'"),
        ("a,b\n#DIV/0!,2\n3,4\n", "line 2, .*'#DIV/0!'"),
        ("1,2\n3\n", "line 2 has 1 cells"),
        ("a,b\n", "has no rows"),
        ("1,-2\n", "greater than or equal to 0"),
    ],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(rmgym.InputError, match=message):
        rows_of(tmp_path, content)
