import datetime

import openpyxl
import pandas as pd
import pytest

import bridges

TABLE = [["k", "x"], ["a", 1.234], ["b", 2]]


def saved(tmp_path, change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    change(book)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


@pytest.mark.filterwarnings("error")
def test_cells_keep_their_types(tmp_path):
    def pad(book):
        book["data"]["A2"].number_format = "00000"

    day = datetime.datetime(2020, 1, 31)
    rows = [
        ["fips", "code", 2010, "typed", "day", "yes", "gaps"],
        [1001, "NA", 1.234, "1,5", day, True, "#N/A"],
        [12003, "FR", 5.678, 1.234, ".", False, 3],
    ]
    expected = {
        "fips": ["01001", "12003"], "code": ["NA", "FR"], "2010": [1.234, 5.678],
        "typed": [1.5, 1.234], "day": pd.to_datetime([day, None]).as_unit("ms"),
        "yes": pd.array([True, False]), "gaps": [None, 3.0],
    }  # fmt: skip
    found = bridges.read(saved(tmp_path, pad, data=rows))
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))


def test_a_table_dressed_for_print(tmp_path):
    rows = [["Table 1"], [], ["k", "x"], [None, "(USD)"], *TABLE[1:], ["Total", 3.234], ["* a b"]]
    with pytest.warns(UserWarning) as caught:
        found = bridges.read(saved(tmp_path, data=[[None, *row] for row in rows]))
    assert found.to_dict("list") == {"k": ["a", "b"], "x": [1.234, 2]}
    assert len(caught) == 4


def test_merged_cells_fill_the_rows_that_they_span(tmp_path):
    rows = [["state", "x"], ["AL", 1], [None, 2], [None, 3], ["AK", 4]]
    path = saved(tmp_path, lambda book: book["data"].merge_cells("A2:A3"), data=rows)
    assert bridges.read(path).state.fillna("").tolist() == ["AL", "AL", "", "AK"]


def test_the_only_table_is_found_and_several_must_be_chosen_from(tmp_path):
    def hide(book):
        book["old"].sheet_state = "hidden"

    sheets = {"notes": [["Read me"], ["Please"]], "new": TABLE, "old": TABLE[:2], "empty": []}
    assert len(bridges.read(saved(tmp_path, hide, **sheets))) == 2
    path = saved(tmp_path, **sheets)
    with pytest.raises(bridges.ReadError, match='several sheets: "new", "old"'):
        bridges.read(path)
    assert len(bridges.read(path, sheet=2)) == len(bridges.read_table(path, name="old")) == 1
    with pytest.raises(bridges.ReadError, match=r"no sheet 'nwe'.*new"):
        bridges.read(path, sheet="nwe")
    with pytest.raises(bridges.ReadError, match="no data"):
        bridges.read(path, sheet="empty")


def test_a_formula_without_its_result_is_not_taken_for_missing(tmp_path):
    with pytest.raises(bridges.ReadError, match="formula in B4"):
        bridges.read(saved(tmp_path, data=[*TABLE, ["c", "=B2+B3"]]))
