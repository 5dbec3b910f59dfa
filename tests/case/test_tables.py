"""Tables of measurements as people type them. Each is read rightly, or refused with its line."""

import csv
import io

import numpy as np
import pytest
from scipy import stats

import glpatch
from glpatch.case.columns import read_column
from glpatch.case.decimals import numbers
from glpatch.common.errors import InputError
from support import edited

E = [205.4, 210.1, 198.7, 207.3, 212.9]
ROWS = "1,205.4\n2,210.1\n3,198.7\n4,207.3\n5,212.9\n"
TABLE = "id,E\n" + ROWS
LONE = "E\n205.4\n210.1\n198.7\n207.3\n212.9\n"
REMARKS = "id,E,remark\n1,205.4,ok\n2,210.1,ok\n3,198.7,ok\n4,207.3,ok\n5,212.9,ok\n"
THREE = REMARKS.replace("remark", "nu").replace("ok", "0.3")

READ = {
    "plain": TABLE,
    "title that names the column": "Results,E\n\n" + TABLE,
    "units row": "id,E\n-,N/mm2\n" + ROWS,
    "units row with a power": "id,E\n,10^3 MPa\n" + ROWS,
    "unit in the heading": "id,e [GPa]\n" + ROWS,
    "heading of two lines": 'id,"E\n(GPa)"\n' + ROWS,
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'id,E\n1,"205,4"\n2,"210,1"\n3,"198,7"\n4,"207,3"\n5,"212,9"\n',
    "lone decimal commas": LONE.replace(".", ","),
    "aligned with spaces": "# id   E\n" + ROWS.replace(",", "    "),
    "markdown": "| id | E |\n|--|--|\n" + "".join(f"| {i} | {e} |\n" for i, e in enumerate(E)),
    "mean and deviation": TABLE + "Mean,206.88\nSD,5.4\n",
    "summaries of testing machines": TABLE
    + "Coefficient of variation,2.6\nStandardabw.,5.4\nÉcart type,5.4\n",
    "many summaries": TABLE + "\nn,5\nAvg.,206.88\nMean (GPa),206.88\nStd. dev.,5.4\nCoV,0.026\nMax,212.9\n",
    "extremes alone": TABLE + "Min,198.7\nMax,212.9\n",
    "totals": TABLE + "Total:,1034.4\n",
    "subtotals": edited(TABLE, "3,", "Subtotal,415.5\n3,"),
    "summary in the second column": "lot,id,E\n"
    + "".join(f"A,{i},{e}\n" for i, e in enumerate(E))
    + ",Mean,207",
    "Max as a setting": "id,rate,E\n" + "".join(f"{i},Max,{e}\n" for i, e in enumerate(E)),
    "Max as a label": "rate,E\nSlow,205.4\nMax,210.1\nSlow,198.7\nSlow,207.3\nMax,212.9\n",
    "specimen n": "id,E\nk,205.4\nl,210.1\nm,198.7\nn,207.3\no,212.9\n",
    "ditto marks": REMARKS.replace("ok", '"').replace('"', "B7", 1),
    "inch marks": REMARKS.replace("ok", '1/2" bar'),
    "remark of two lines": edited(REMARKS, "ok", '"broke early,\nin the grips"'),
    "remarks left off": REMARKS.replace(",ok\n", "\n", 3),
    "gaps": edited(TABLE, "3,", "7,\n8,n/a\n\n9,NaN\n3,"),
    "comments": edited(TABLE, "3,", "# 9,500\n3,"),
    "specimens with hashes": "id,E\n" + "".join(f"#{i},{e}\n" for i, e in enumerate(E)),
    "header of a new page": edited(TABLE, "3,", "id,E\n3,"),
    "footnote below": TABLE + "\nTested at 20 C\n",
}
REFUSED = {
    "star": (edited(TABLE, "198.7", "198.7*"), 4),
    "star in the first row": (edited(TABLE, "205.4", "*205.4"), 2),
    "raised digit": (edited(TABLE, "198.7", "198.7\u00b2"), 4),
    "raised digit in the first row": (edited(TABLE, "205.4", "205\u00b9"), 2),
    "footnote in brackets": (edited(TABLE, "198.7", "198.7 (1)"), 4),
    "plus or minus": (edited(TABLE, "205.4", "205.4 \u00b1 2"), 2),
    "bound": (edited(TABLE, "205.4", "<200"), 2),
    "letter for a digit": (edited(TABLE, "205.4", "2O5.4"), 2),
    "unit in the cells": (TABLE.replace(".4", ".4 GPa"), 2),
    "spreadsheet error": (edited(LONE, "205.4", "#DIV/0!"), 2),
    "ditto for a value": (edited(TABLE, "198.7", '"'), 4),
    "shifted left": (edited(THREE, "3,198.7", "198.7"), 4),
    "shifted right": (edited(THREE, "3,198.7", ",3,198.7"), 4),
    "shifted into the remarks": (edited(REMARKS, "3,198.7,ok", ",3,198.7"), 4),
    "value in the remarks": (edited(REMARKS, "3,198.7,ok", "3,,198.7"), 4),
    "value alone": (edited(TABLE, "3,198.7", "198.7"), 4),
    "gap among spaces": (edited(THREE, "198.7", "").replace(",", "  "), 4),
    "bare decimal comma": (edited(TABLE, "198.7", "198,7"), 4),
    "decimal comma before no remark": (edited(REMARKS, "198.7,ok", "198,7"), 4),
    "other separator": (edited(TABLE, "3,198.7", "3;198.7"), 4),
    "both decimal marks": (TABLE.replace(",", ";").replace("198.7", "198,7"), 4),
    "unclosed quote": (edited(REMARKS, "210.1,ok", '210.1,"cracked'), 3),
    "two unclosed quotes": (edited(REMARKS, "210.1,ok", '210.1,"cracked', "207.3,ok", '207.3,"bent'), 3),
    "second table in another unit": (TABLE + "\nid,E (MPa)\n6,204000\n", 8),
    "second table with a title": (TABLE + "Aluminium\nid,E\n6,70.2\n", 8),
    "second table of other columns": (TABLE + "\nid,nu\n6,0.3\n", 8),
    "second table beside it": ("id,E,,id,E\n1,205.4,,6,70.2\n", 1),
    "new unit halfway": (edited(TABLE, "3,", ",MPa\n3,"), 4),
    "summary in another language": (TABLE + "Promedio,206.88\n", 7),
    "unknown summary below a known one": (TABLE + "Mean,206.88\n5% fractile,197.9\n", 8),
    "required value above the specimens": (edited(TABLE, "1,205.4", "Required,190\n1,205.4"), 2),
    "other rows at both ends": (edited(TABLE, "1,205.4", "Nominal,200\n1,205.4") + "Spec min,190\n", 2),
    "summary with no label": (TABLE + ",206.88\n", 7),
    "total with no label": (LONE + "\n1034.4\n", 8),
    "Max that is not the greatest": ("rate,E\nSlow,205.4\nFast,210.1\nMax,207.3\n", 4),
    "row struck out with a hash": (edited(TABLE, "3,", "#3,"), 4),
}


@pytest.mark.parametrize("name", READ)
def test_a_table_is_read_rightly(name):
    column = read_column(READ[name], "E")
    assert column.values.tolist() == E
    mentioned = sorted([*column.lines, *(line for lines in column.left.values() for line in lines)])
    written = [i for i, line in enumerate(READ[name].split("\n"), 1) if line]
    assert mentioned == written or "two lines" in name


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_table_is_refused_with_its_line(name):
    text, line = REFUSED[name]
    with pytest.raises(InputError, match=rf"line {line}\b"):
        read_column(text, "E")


def test_the_lines_taken_and_left_are_named():
    text = edited("Tensile tests\n" + TABLE, "3,", "9,n/a\n3,") + "Mean,206.88\nSD,5.4\n"
    assert read_column(text, "E").account() == (
        "5 values from lines 3-4, 6-8; left out: line 1 (title), line 2 (header), lines 9-10 (summary), "
        "line 5 (no value)"
    )
    assert len(read_column("id,E\n" + "1,2\n2,\n" * 1000, "E").account()) < 250


@pytest.mark.parametrize("seed", range(20))
def test_what_a_csv_writer_saves_is_read_back(seed):
    random = np.random.default_rng(seed)
    values = (random.normal(size=30) * 10.0 ** random.integers(-8, 9)).tolist()
    mark, position = random.choice([".", ","]), random.integers(3)
    stream = io.StringIO()
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][seed % 2]
    writer = csv.writer(stream, delimiter=",;\t|"[seed % 4], quoting=quoting, lineterminator="\n")
    for i, value in enumerate(["E (Pa)", *values]):
        row = [f"S{i}", random.choice(['a "good" one', "bent; kept", "x, y", "ok"])]
        writer.writerow([*row[:position], str(value).replace(".", mark), *row[position:]])
    assert read_column(stream.getvalue(), "E").values.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        "Tensile tests, E in MPa\n\nid;E\n;MPa\na;1.200,5\n;\nb;\u22123\nx;n/a\nc;0,25\nMean;399,25\n",
        'sep=,\n"id","e (MPa)"\na,"1,200.5"\nb,-3.\nc,.25\n',
        "E\n1 200,5\n-3\n2,5E-1\n",
        "# id   E\na   1.2005D3\nb  -3\n# a remark\nc 0.25\n",
        "E\tid\n1'200.5\ta\nE\tid\n-3\tb\n0.25\n",
    ],
)
def test_numbers_as_people_save_them(text):
    assert read_column(text, "E").values.tolist() == [1200.5, -3, 0.25]


@pytest.mark.parametrize("cell", ["", "-", ".", "e5"])
def test_a_cell_without_digits_is_no_number(cell):
    with pytest.raises(InputError, match="line 7"):
        numbers([(6, "1.5"), (7, cell)], ".", [], ",")


def test_a_long_table_is_read_whole():
    values = np.random.default_rng(0).normal(200, 5, 100_000).round(3)
    column = read_column("id,E\n" + "".join(f"s{i},{value}\n" for i, value in enumerate(values)), "E")
    assert np.array_equal(column.values, values) and "lines 2-100001" in column.account()


def test_a_lone_column_needs_no_name():
    for text in ("Modulus\n1,5\n2\n", "1.5\n2", "Batch 7\n1.5\n2"):
        assert read_column(text, None).values.tolist() == [1.5, 2]
    assert read_column("E\n1,200\n3,400\n", "E", ",").values.tolist() == [1.2, 3.4]


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("E\n1,200\n3,400\n", "E", "could have a decimal mark or a separator"),
        ("id,E\na,about 3\nb,4\n", "E", "line 2: 'about 3' is not a number"),
        ("E\n#DIV/0!\n2\n", None, "line 2: '#DIV/0!'"),
        ("id,Young\na,1\n", "young modulus", "there is no column"),
        ("id,E\n1,2\n3,4\n", None, "Name one with `column`"),
        ("", "E", "empty"),
    ],
)
def test_the_cause_is_named(text, column, words):
    with pytest.raises(InputError, match=words):
        read_column(text, column)


COUPONS = """
[variables]
Re = { law = "data", file = "coupons.csv", column = "yield", unit = "MPa" }
Rm = { law = "data", file = "./coupons.csv", column = "tensile" }
[domain]
mesh = { box = [[0, 0], [1, 1]], cells = [2, 2] }
diffusion = 1
boundary = [{ on = "all", value = "Rm - Re" }]
[[quantity]]
name = "reserve"
point = [0.5, 0.5]
"""
PAIRED = COUPONS + '[[correlation]]\nbetween = ["Re", "Rm"]\nspearman = "data"\n'


def write_coupons(bench, covariance):
    """Write a table with a gap in each column, and return its complete rows."""
    data = np.random.default_rng(1).multivariate_normal(
        [400, 550], [[400, covariance], [covariance, 400]], 60
    )
    lines = [f"{a},{b}" for a, b in data]
    (bench.folder / "coupons.csv").write_text("\n".join(["yield,tensile", "401,", *lines, ",548"]))
    return data


def test_paired_rows_give_the_rank_correlation_and_a_result_keeps_it(bench):
    data = write_coupons(bench, 360)
    bench.run(PAIRED, "--tolerance", 0.01)
    assert "61 values from lines 2-62" in bench.printed and "independent" not in bench.printed
    assert "MPa" in bench.command("check", bench.case)
    (bench.folder / "coupons.csv").unlink()
    result = glpatch.load(bench.output)
    drawn = result.sample(50_000, seed=0)
    assert stats.spearmanr(drawn)[0] == pytest.approx(stats.spearmanr(data)[0], abs=0.005)
    assert result.quantities["reserve"].std == pytest.approx(np.diff(data).std(ddof=1), rel=0.2)
    assert "tolerance holds" in bench.command("verify", bench.output, "--samples", 8)


@pytest.mark.parametrize("covariance", [0, 360])
def test_a_correlation_that_the_case_omits_is_named(bench, covariance):
    write_coupons(bench, covariance)
    bench.case.write_text(COUPONS)
    assert ("taken as independent" in bench.command("check", bench.case)) == bool(covariance)


def test_only_columns_of_one_table_are_paired(bench):
    write_coupons(bench, 0)
    (bench.folder / "other.csv").write_bytes((bench.folder / "coupons.csv").read_bytes())
    assert "two files" in bench.fails(edited(PAIRED, "./coupons", "other"))
    assert "fixes the rank" in bench.fails(edited(PAIRED, '"tensile"', '"yield"'))
    normal = edited(
        PAIRED, '"data", file = "./coupons.csv", column = "tensile"', '"normal", mean = 1, std = 1'
    )
    assert "needs measurements" in bench.fails(normal)


def test_a_file_over_the_limit_is_refused(bench):
    with (bench.folder / "coupons.csv").open("wb") as stream:
        stream.truncate(50_000_001)
    assert "50,000,000 bytes" in bench.fails(COUPONS)
