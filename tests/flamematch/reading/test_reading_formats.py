"""Files of every format, and tables in memory."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from flamematch.core.read_options import ReadOptions
from flamematch.errors import InputError
from flamematch.reading import loading
from flamematch.reading.readers import read_table, stream_table

FRAME = pd.DataFrame({"city": ["Oslo", "Lima", "Oslo"], "age": [34, 51, 7], "score": [1.234, np.nan, -2.5]})
TEXT = FRAME.to_csv(index=False).encode()


def read(source, **options):
    return read_table(source, ReadOptions(**options))


def assert_reads_as(source, expected, **options):
    streamed = stream_table(source, ReadOptions(**options)).batches.read_all().to_pandas()
    for frame in (read(source, **options).frame, streamed):
        pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


WRITERS = {
    "csv": lambda path: path.write_bytes(TEXT),
    "gzip": lambda path: path.write_bytes(gzip.compress(TEXT)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(TEXT)),
    "xz": lambda path: path.write_bytes(lzma.compress(TEXT)),
    "zip": lambda path: write_zip(path, {"a/t.csv": TEXT, "__MACOSX/a/._t.csv": "x", "README.txt": "x"}),
    "zipped parquet": lambda path: write_zip(path, {"t.parquet": FRAME.to_parquet()}),
    "parquet": lambda path: FRAME.set_axis([5, 3, 9]).to_parquet(path),
    "feather": FRAME.to_feather,
    "excel": lambda path: write_workbook(
        path, data=[list(FRAME), *FRAME.replace(np.nan, None).values.tolist()]
    ),
    "stata": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "old stata": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "spss": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "sas transport": lambda path: pyreadstat.write_xport(FRAME, str(path)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_known_by_its_content(kind, tmp_path, monkeypatch):
    path = tmp_path / "table [1].dat"
    WRITERS[kind](path)
    assert_reads_as(path, FRAME)
    assert read(path).notes == []
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    pd.testing.assert_frame_equal(read("-").frame, FRAME, check_dtype=False)


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind not in ("csv", "sas transport")])
def test_a_file_cut_short_is_refused(kind, tmp_path):
    path = tmp_path / "cut"
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"Cannot read .*cut"):
        read(path)


def test_a_source_that_is_no_table_is_refused(tmp_path):
    (tmp_path / "births.csv").write_bytes(TEXT)
    write_zip(tmp_path / "two.zip", {"a.csv": "x,y\n1,2\n", "b.csv": TEXT})
    for source, message in [
        (tmp_path / "birth.csv", "There is no file .* Did you mean 'births.csv'"),
        (tmp_path, "is a folder"),
        (tmp_path / "two.zip", "holds 'a.csv', 'b.csv'.*--sheet a.csv"),
        ([1, 2], "of type list"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "repeats the column name 'a'"),
        (pa.table([[1], [2]], names=["a", "a"]), "repeats the column name 'a'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source)
    assert_reads_as(tmp_path / "two.zip", FRAME, sheet="b.csv")
    with pytest.raises(InputError, match="Did you mean 'city'"):
        read(FRAME, text_columns="citty")


def test_a_glob_joins_like_files_by_column_name(tmp_path):
    (tmp_path / "b.csv").write_text("Score;City;Age\n-2.5;Oslo;7\n")
    (tmp_path / "a.csv").write_text("city,age,score,\nOslo,34,1.234,\nLima,51,,\n")
    assert_reads_as(str(tmp_path / "*.csv"), FRAME)
    FRAME[:2].to_parquet(tmp_path / "a.parquet")
    FRAME[2:].astype({"age": float}).iloc[:, ::-1].to_parquet(tmp_path / "b.parquet")
    assert_reads_as(tmp_path / "*.parquet", FRAME)

    (tmp_path / "c.csv").write_text("city,age,points\nOslo,1,2\n")
    with pytest.raises(InputError, match="different columns: only one has 'points', 'score'"):
        read(tmp_path / "*.csv")
    with pytest.raises(InputError, match=r"a.csv is csv, but .*a.parquet is parquet"):
        read(tmp_path / "a.*")


def test_parquet_is_streamed_in_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "_CELLS_PER_BATCH", 100)
    pd.DataFrame({"x": range(250)}).to_parquet(tmp_path / "t")
    assert [len(batch) for batch in stream_table(tmp_path / "t", ReadOptions()).batches] == [100, 100, 50]


def test_a_workbook_with_a_title_typed_numbers_and_several_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    data = [
        [None, "Births"],
        [],
        [None, "day", "weight", "zip", "smoker"],
        [None, date(2024, 1, 31), 3.125, "02134", True],
        [None, datetime(2024, 2, 1, 9, 30), "2.5", 10115, False],
        [None, None, "n/a", 10115, True],
        [None, "Total", 5.625],
    ]
    write_workbook(path, About=[["Read me"]], Data=data, Other=[["a", "b"], [1, 2]])
    expected = {
        "day": [datetime(2024, 1, 31), datetime(2024, 2, 1, 9, 30), None],
        "weight": [3.125, 2.5, None],
        "zip": ["02134", "10115", "10115"],
        "smoker": ["True", "False", "True"],
    }
    assert_reads_as(path, pd.DataFrame(expected).astype({"day": "datetime64[us]"}))
    assert "Read sheet 2 of book.xlsx" in read(path).notes[0]
    for sheet in ("other", 3):
        assert_reads_as(path, pd.DataFrame({"a": [1], "b": [2]}), sheet=sheet)
    with pytest.raises(InputError, match=r"no sheet 'Dta'\. Did you mean 'Data'"):
        read(path, sheet="Dta")


@pytest.mark.parametrize("kind", ["stata", "spss"])
def test_value_labels_and_missing_codes(kind, tmp_path):
    labels = {
        "smokes": {0: "nonsmoker", 1: "smoker"},
        "grade": {1: "low", 2: "high", 3: "high"},
        "age": {999: "never used"},
    }
    frame = pd.DataFrame({"smokes": [1, 0, 1, 0], "grade": [3, 1, 2, 4], "age": [30, 40, 50, 60]})
    frame["day"] = date(2024, 1, 31)
    path = str(tmp_path / "labelled")
    if kind == "stata":
        frame["smokes"] = [1, 0, "a", 0]
        pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values={"smokes": ["a"]})
    else:
        frame["smokes"] = [1, 0, 9, 0]
        pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"smokes": [9]})

    table = read(path)
    smokes = pd.Categorical(["smoker", "nonsmoker", None, "nonsmoker"], ["nonsmoker", "smoker"], ordered=True)
    pd.testing.assert_series_equal(table.frame["smokes"], pd.Series(smokes, name="smokes"))
    assert table.codes == {
        "smokes": {"nonsmoker": 0, "smoker": 1},
        "grade": {"low": 1, "high (2)": 2, "high (3)": 3, "4": 4},
    }
    assert list(table.frame["grade"].cat.categories) == ["low", "high (2)", "high (3)", "4"]
    assert list(table.frame["age"]) == [30, 40, 50, 60]
    assert list(table.frame["day"]) == [datetime(2024, 1, 31)] * 4
    assert stream_table(path, ReadOptions()).codes == table.codes
    assert list(read(path, number_columns="grade").frame["grade"]) == [3, 1, 2, 4]
    assert list(read(path, missing_values=["low", 4]).frame["grade"].isna()) == [False, True, False, True]


def test_sas_labels_come_from_the_catalog_beside_the_data(tmp_path, monkeypatch):
    path = str(tmp_path / "t.xpt")
    pyreadstat.write_xport(pd.DataFrame({"smokes": [1, 0]}), path, variable_format={"smokes": "YESNO"})
    (tmp_path / "formats.sas7bcat").write_text("damaged")
    assert list(read(path).frame["smokes"]) == [1, 0]
    assert "Skipped the value labels" in read(path).notes[0]

    # Only SAS writes catalogs, so the parsed one is a stand-in.
    catalog = SimpleNamespace(value_labels={"YESNO": {0.0: "no", 1.0: "yes"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalog))
    assert list(read(path).frame["smokes"]) == ["yes", "no"]


def test_a_sas_transport_file_of_two_data_sets_is_refused(tmp_path):
    WRITERS["sas transport"](tmp_path / "t.xpt")
    one = (tmp_path / "t.xpt").read_bytes()
    with pytest.raises(InputError, match="several data sets"):
        read(io.BytesIO(one + one[240:]))


def test_arrow_columns_that_pandas_cannot_hold_as_they_are():
    kinds = pa.array(["a", None]).dictionary_encode(null_encoding="encode")
    frame = read(pa.table({"kind": kinds, "id": [Decimal(10**30), Decimal(10**30 + 1)]})).frame
    assert list(frame["kind"].isna()) == [False, True]
    assert list(frame["id"]) == [10**30, 10**30 + 1]


def test_a_pandas_frame_is_neither_copied_nor_changed():
    frame = pd.DataFrame({0: [1, -99], ("a", "b"): ["x", "refused"]}, index=["r", "r"])
    before = frame.copy()
    assert read(frame).frame is frame
    blanked = read(frame, missing_values=[-99, "refused"]).frame
    assert blanked.isna().to_numpy().tolist() == [[False, False], [True, True]]
    pd.testing.assert_frame_equal(frame, before)


def test_polars_and_arrow_tables():
    polars = pl.DataFrame(
        {
            "kind": pl.Series(["b", "a", None], dtype=pl.Categorical),
            "price": [Decimal("1.50"), None, Decimal("2.25")],
            "day": [date(2024, 1, 31)] * 3,
            "id": [2**60, 2**60 + 1, None],
        }
    )
    for source in (polars, polars.lazy(), pa.table(polars), polars.to_arrow().to_reader()):
        frame = read(source).frame
        assert list(frame["kind"][:2]) == ["b", "a"]
        assert frame["price"].dtype == float and frame["price"].sum() == 3.75
        assert frame["day"].dtype == "datetime64[us]"
        assert list(frame["id"][:2]) == [2**60, 2**60 + 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "exel"}, "Did you mean 'excel'"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"delimiter": "::"}, "one ASCII character"),
        ({"decimal": ",", "thousands": ","}, "are both ','"),
        ({"header": False, "header_line": 2}, "contradicts"),
        ({"header": 0}, "header is True or False"),
        ({"header_line": 0}, "at least 1"),
        ({"header_line": 3, "data_line": 2}, "must be after"),
        ({"text_columns": "a", "number_columns": "a"}, "Both"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        ReadOptions(**options)


def test_options_import_no_heavy_library():
    code = (
        "import sys, flamematch.core.read_options; print({'numpy', 'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_real_files(real_data):
    rhc = read(real_data("classic/rhc.csv"))
    expected = pd.read_csv(real_data("classic/rhc.csv"), engine="pyarrow")
    assert rhc.frame.to_csv() == expected.to_csv()
    assert rhc.notes == []

    with pytest.raises(InputError, match=r"Line 1 .* looks like data"):
        read(real_data("classic/adult.data"))
    adult = read(real_data("classic/adult.data"), header=False).frame
    assert adult.shape == (32_561, 15)
    assert adult.iloc[0, :3].tolist() == [39, "State-gov", 77516]

    births = read(real_data("classic/cattaneo2.dta"))
    weights = births.frame.groupby("mbsmoke", observed=True)["bweight"].mean()
    assert births.codes["mbsmoke"] == {"nonsmoker": 0, "smoker": 1}
    assert weights["smoker"] - weights["nonsmoker"] == pytest.approx(-275.25, abs=0.005)
