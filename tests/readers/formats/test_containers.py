"""Compressed text, workbooks and .mat files."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

M = [[1.5, -2], [0.25, 4]]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/m.csv", content)
        archive.writestr("__MACOSX/folder/._m.csv", b"\0")
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_text(read, pack):
    assert read(pack(b"1.5,-2\n0.25,4")).tolist() == M
    with pytest.raises(ValueError, match="damaged"):
        read(pack(b"1.5,-2\n0.25,4")[:-9])
    with pytest.raises(ValueError, match="32 MiB"):
        read(pack(b" " * (2**25 + 1)))


def workbook(**sheets):
    book = openpyxl.Workbook()
    buffer = io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def test_workbooks(read):
    content = workbook(up=[["Up quarks"], [], [None, 1.5, -2], [None, 0.25, "4"]], down=[["1+2i"]])
    assert read(content, "up").tolist() == M
    assert read(content, "down").tolist() == [[1 + 2j]]
    for rows, message in [
        ([*M, ["=A1", "=B1"]], "line 3.*formula"),
        ([[1, datetime.date(2024, 1, 2)], [3, 4]], "line 1.*date"),
        ([[1, 2], ["#DIV/0!", 4]], "line 2"),
        ([["in units of 1e-3"], *M], "factor"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(workbook(m=rows))


def mat(**variables):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables)
    return buffer.getvalue()


def test_mat_files(read):
    pages = np.arange(20.0).reshape(2, 2, 5)
    assert np.array_equal(read(mat(m=pages))[3], pages[:, :, 3])
    assert np.array_equal(read(mat(m=pages.T)), pages.T)
    assert read(mat(m=scipy.sparse.csc_array(M), note="text")).tolist() == M
    for content, message in [
        (mat(s={"m": M}), "struct"),
        (mat(m=M)[:-9], "damaged"),
        (b"MATLAB 7.3" + mat(m=M)[10:], "-v7"),
        (mat(m=scipy.sparse.csc_array((10**4, 10**4))), "512"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)


def test_a_mat_file_of_version_4_is_named(read, tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"m": np.eye(2)}, format="4")
    with pytest.raises(ValueError, match="-v7"):
        read((tmp_path / "old.mat").read_bytes())
