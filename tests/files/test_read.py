import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bridges

CLEAN = "code,fips,town,x\nNA,01001,Orléans,1.5\nFR,12003,Köln,\nDE,06001,Bern,-1200.25\n"
EXPECTED = {
    "code": ["NA", "FR", "DE"],
    "fips": ["01001", "12003", "06001"],
    "town": ["Orléans", "Köln", "Bern"],
    "x": [1.5, np.nan, -1200.25],
}


@pytest.mark.filterwarnings("ignore:.*(title|Windows-1252)")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "Table 1\n\n" + CLEAN + ",,,\n",
        CLEAN.replace("Köln,", "Köln,."),
        CLEAN.replace("Köln,", "Köln,NA").replace("-1200.25", '"-1,200.25"'),
    ],
)
def test_csv_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    pd.testing.assert_frame_equal(bridges.read(tmp_path / "a.csv"), pd.DataFrame(EXPECTED))


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(".,"))
def test_numbers_survive_to_the_last_digit(tmp_path_factory, values, decimal):
    path = tmp_path_factory.mktemp("csv") / "a.csv"
    pd.DataFrame({"x": values, "k": 1}).to_csv(path, sep=";", decimal=decimal, index=False)
    assert bridges.read(path, decimal=decimal).x.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a;b\n1,234;2\n", "decimal"),
        (b"a,b\n1,2\n3\n", "line 3"),
        (b"a,a\n1,2\n", "several columns"),
        (b"PK\x03\x04....", "spreadsheet"),
        (b"<stata_dta><header><release>118", "truncated"),
    ],
)
def test_refusals_name_the_file_and_cause(tmp_path, content, message):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(bridges.ReadError, match=rf"bad\.csv.*{message}"):
        bridges.read(tmp_path / "bad.csv")


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_dta_keeps_numbers_labels_and_dates(tmp_path, version):
    day = pd.to_datetime(["2020-01-31", None]).as_unit("ms")
    frame = pd.DataFrame({"k": np.int8([1, 2]), "town": ["Köln", "Bern"], "day": day})
    frame.to_stata(
        tmp_path / "a.bin", version=version, write_index=False, convert_dates={"day": "td"},
        value_labels={"k": {1: "one"}},
    )  # fmt: skip
    found = bridges.read(tmp_path / "a.bin")
    pd.testing.assert_frame_equal(found, frame, check_dtype=False)
    assert found.attrs["value_labels"] == {"k": {1: "one"}}
    (tmp_path / "cut.dta").write_bytes((tmp_path / "a.bin").read_bytes()[:300])
    with pytest.raises(bridges.ReadError, match="truncated"):
        bridges.read(tmp_path / "cut.dta")


def test_every_sample_dta_has_the_numbers_that_pandas_reads(shared):
    paths = sorted((shared / "files").rglob("*.dta"))
    assert len(paths) > 90
    for path in paths:
        found = bridges.read(path).select_dtypes("number")
        expected = pd.read_stata(path, convert_dates=False, convert_categoricals=False)
        np.testing.assert_array_equal(
            found, expected[found.columns].astype(float), err_msg=path.name
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [("k,x\na,1\nb,2\nc,(3)\n", "not a number"), ("k,x\na,1\nb,2\nTotal,3\n", "like a total")],
)
def test_doubtful_cells_are_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(UserWarning, match=message):
        assert len(bridges.read(tmp_path / "a.csv")) == 3
