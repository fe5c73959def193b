import csv

import pandas as pd
import pytest

from napari_maxtree.table.writing import write_table


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+A1", "-x", "@SUM(A1)", "\t=1", "007", "1-2", "MARCH1", "true"]
    plain = ["nuclei", 'a "b", c', "µ-scan"]
    write_table(pd.DataFrame({"=name": risky + plain, "level (µm)": -1.5}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "level (µm)"]
    assert rows == [[text, "-1.5"] for text in [f"'{text}" for text in risky] + plain]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(_, path, **__):
        path.write_text("half")
        raise OSError("No space left on device")

    (tmp_path / "t.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises(OSError, match="No space"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "t.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
