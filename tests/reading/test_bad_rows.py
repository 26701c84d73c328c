import csv

import pyarrow as pa
import pytest

from fcn.base.errors import InputError
from fcn.reading.source import lines
from fcn.reading.source.spreadsheet import as_text
from tests.reading.logs import Read, make_spec

FIELDS = {"a": "categorical", "n": "numeric"}
FAULTS = {
    "too many cells": (b"1,x,2,3", "4 cells, not 3"),
    "too few cells": (b"1,x", "2 cells, not 3"),
    "quoted, too few": (b'1,"x,2"', "2 cells, not 3"),
    "open quote": (b'1,"x,2', "a quote"),
    "text for a number": (b"1,x,two", "holds 'two'"),
    "damaged bytes": (b"1,\xc3,2", "not utf-8"),
}


def log(fault, rows=2000):
    good = [f"1,é{number},{number}".encode() for number in range(rows)]
    return b"\n".join([b"click,a,n", *good[:10], fault, *good[10:], b""])


@pytest.mark.parametrize("block_bytes", [4096, lines.BLOCK_BYTES])
@pytest.mark.parametrize("name", FAULTS)
def test_a_few_bad_rows_are_set_aside_and_no_other_is_lost(
    read_labelled, tmp_path, monkeypatch, name, block_bytes
):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    fault, problem = FAULTS[name]
    result = read_labelled(log(fault), FIELDS)
    assert result.features["n"] == list(range(2000))
    assert result.row_numbers == [*range(2, 12), *range(13, 2003)]
    assert (result.reader.rows, result.reader.bad_rows) == (2000, 1)
    assert "set aside 1 of 2,001 rows" in result.reader.warnings[0]
    result.reader.findings.write_csv(tmp_path / "bad" / "rows.csv")
    (row,) = csv.DictReader((tmp_path / "bad" / "rows.csv").read_text().splitlines())
    assert (row["line"], row["text"]) == ("12", fault.decode(errors="backslashreplace"))
    assert problem in row["problem"]


@pytest.mark.parametrize("name", FAULTS)
def test_past_the_budget_or_when_predicting_a_bad_row_is_an_error(write, name):
    fault, problem = FAULTS[name]
    with pytest.raises(
        InputError, match=f"line 12: .*{problem}.* 1 of 901 rows, more than data.max_bad_rows"
    ):
        Read(write(log(fault, rows=900)), make_spec(FIELDS))
    with pytest.raises(InputError, match=f"line 12: .*{problem}"):
        Read(write(log(fault)), make_spec(FIELDS, predict=True))


@pytest.mark.parametrize(
    "fault",
    ['{"click": 1, "a": "x"', "[1]", '{"click": 1} {"click": 1}', '{"click": 1, "a": "\\ud83d"}', "[" * 5000],
)
def test_a_broken_json_line_is_a_bad_row(read_labelled, fault):
    good = '{"click": 1, "a": "x", "n": 1}\n'
    result = read_labelled(good + fault + "\n" + good, FIELDS, options={"max_bad_rows": 0.5})
    assert (result.row_numbers, result.reader.bad_rows) == ([1, 3], 1)


def test_json_lines_are_recognised_despite_a_broken_first_line(read_labelled):
    content = 'n": 1}\n' + '{"click": 1, "a": "x", "n": 1}\n' * 2
    assert read_labelled(content, FIELDS, options={"max_bad_rows": 0.5}).row_numbers == [2, 3]


def test_a_bare_quote_in_a_tab_separated_log_swallows_nothing(read):
    values = ['5" screen', '"open', "plain", 'close"', '"Weird Al" Yankovic', '"', "last"]
    rows = "".join(f"1\t{value}\t{number}\n" for number, value in enumerate(values))
    assert read(f"click\ta\tn\n{rows}", FIELDS).features == {"a": values, "n": list(range(7))}
    across_cells = read('click\ta\tb\n1\t"x\ty"\n', {"a": "categorical", "b": "categorical"})
    assert across_cells.features == {"a": ['"x'], "b": ['y"']}


def test_quotes_as_people_and_spark_write_them(read):
    text = 'click,a,n\n1,5" screen,1\n1, "x, y", 2\n1,"say \\"hi\\", then",3\n'
    assert read(text, FIELDS).features["a"] == ['5" screen', "x, y", 'say "hi", then']


def test_line_numbers_are_an_editors(read):
    with pytest.raises(InputError, match="line 7: column 'n' holds 'two'"):
        read('Title\nclick,a,n\n\n1,"x\n\ny",1\n1,x,two\n', FIELDS)


def test_row_numbers_do_not_depend_on_the_schema(read_labelled):
    content = log(b"1,x,two")
    with_number, without = read_labelled(content, FIELDS), read_labelled(content, {"a": "categorical"})
    tokens = dict(zip(without.row_numbers, without.features["a"], strict=True))
    assert [tokens[number] for number in with_number.row_numbers] == with_number.features["a"]


def test_text_that_a_spreadsheet_would_run_is_guarded():
    risky = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", "-1\n=2"]
    harmless = ["-1", "+1.5e3", "a=b", "", None]
    assert as_text(pa.array(risky + harmless)).to_pylist() == [f"'{text}" for text in risky] + harmless


def test_bad_rows_stay_text(read_labelled, tmp_path):
    read_labelled(log(b"=cmd|x"), FIELDS).reader.findings.write_csv(tmp_path / "bad.csv")
    assert (tmp_path / "bad.csv").read_text().endswith(',"\'=cmd|x"\n')
