import gzip
import tracemalloc

import openpyxl
import pandas as pd
import pytest

from stancp.errors import InputError
from stancp.inputs.tables import limits
from stancp.inputs.tables.files import read_table


def test_parquet_counts_repeated_values(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1_000_000)
    table = pd.DataFrame({"note": ["x" * 500] * 4000})
    table.astype("category").to_parquet(tmp_path / "t.parquet")
    assert len(read_table(tmp_path / "t.parquet")) == 4000
    table.to_parquet(tmp_path / "t.parquet")
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_table(tmp_path / "t.parquet")


def test_one_far_cell_counts_for_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10_000)
    book = openpyxl.Workbook()
    for i in range(50):
        book.active.append([i, i])
    book.active["ZZ1"] = "note"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="10,000 cells"):
        read_table(tmp_path / "t.xlsx")


def test_a_small_gzip_needs_little_memory(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n"))
    tracemalloc.start()
    table = read_table(tmp_path / "t.csv.gz")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert list(table["b"]) == [2] and peak < 50e6
