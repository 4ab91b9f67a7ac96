"""Workbooks in the binary formats, xls and xlsb."""

import numpy as np
import polars as pl
import pytest

from forehearth.tasks.errors import InputError

from support.exports import FRAME, TAGS, VALUES, read
from support.workbooks import xls, xlsb

LOCAL = FRAME.with_columns(pl.col("time").dt.replace_time_zone(None))
each_format = pytest.mark.parametrize("workbook", [xls, xlsb])


def sheet_rows(frame=LOCAL):
    return [frame.columns, *map(list, frame.iter_rows())]


@each_format
@pytest.mark.parametrize("epoch", [1900, 1904])
@pytest.mark.parametrize("corner", [(0, 0), (3, 2)])
def test_titles_other_sheets_and_either_date_system(workbook, epoch, corner, tmp_path):
    sheets = {"About": [["Line 1"]], "Empty": [], "Dane ż": [["Forehearth 1"], [], *sheet_rows()]}
    read(tmp_path, workbook(sheets, corner, epoch)).assert_record()


@each_format
def test_a_sheet_for_each_tag(workbook, tmp_path):
    sheets = {tag: sheet_rows(LOCAL.select("time", Value=tag)) for tag in TAGS}
    read(tmp_path, workbook(sheets)).assert_record()


@pytest.mark.parametrize(("workbook", "for_error"), [(xls, VALUES["Z1_T"][4]), (xlsb, np.nan)])
def test_words_errors_and_numbers_kept_as_text(workbook, for_error, tmp_path):
    rows = sheet_rows()
    rows[1 + 3][1], rows[1 + 5][1], rows[1 + 7][1] = "I/O Timeout", "#N/A", "1186,5"
    content = workbook({"About": [["Line 1"]], "Data": rows}, (1, 1))
    read(tmp_path, content).assert_record(Z1_T={3: np.nan, 5: for_error})


@each_format
def test_a_file_cut_short_is_refused(workbook, tmp_path):
    with pytest.raises(InputError, match="export it again"):
        read(tmp_path, workbook({"Data": sheet_rows()})[:700])


def test_a_stray_cell_far_out_is_refused_before_the_sheet_is_loaded(tmp_path):
    rows = [*sheet_rows(), *[[]] * 4000, [*[""] * 16000, 1]]
    with pytest.raises(InputError, match="Delete its unused rows and columns"):
        read(tmp_path, xlsb({"Data": rows}))
