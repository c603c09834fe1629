"""Tables as people save them."""

import numpy as np
import openpyxl
import pytest

from taoi_gym import InputError
from taoi_lab import Logs
from taoi_lab.logs import cells, table
from taoi_lab.logs.counters import from_counters

CLEAN = "id,label,score\n1,1,0.9\n2,0,0.25\n3,0,1250.5\n4,1,-3\n"
LABELS, SCORES = [True, False, False, True], [0.9, 0.25, 1250.5, -3]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        frames = Logs(frames=tmp_path / "log", **options).read_frames()
        return frames.targets.tolist(), frames.scores.tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        CLEAN.replace("id", "Größe").encode("cp1252"),
        CLEAN.replace("id", "номер").encode("cp1251"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        *(CLEAN.replace(",", separator) for separator in ("\t", "|", ", ", "   ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n \n", ",\n")),
        'Camera 7: "label" and score; May\n\n' + CLEAN,
        CLEAN.upper().rstrip(),
        CLEAN.replace("label", "True Label").replace("score", "Score (raw)"),
        CLEAN.replace(",1,", ",Yes,").replace(",0,", ",NO,"),
        CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",false,"),
        CLEAN.replace(",1,", ",1.0,").replace("1250.5", '"1,250.5"').replace("0.25", "25%"),
        CLEAN.replace("id,", ""),  # row names, as R writes them
    ],
)
def test_the_same_table_in_many_forms(read, content):
    assert read(content) == (LABELS, SCORES)


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [
        ["Camera 7"],
        [],
        [None, "Label", "Score"],
        *zip([None] * 4, LABELS, SCORES, strict=True),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read((tmp_path / "book.xlsx").read_bytes()) == (LABELS, SCORES)
    with pytest.raises(InputError, match="damaged"):
        read((tmp_path / "book.xlsx").read_bytes()[:900])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_thousands_or_decimals(read):
    doubtful = "label;score\n1;1,250\n0;7\n"
    with pytest.raises(InputError, match="row 2: '1,250' may have decimals or thousands"):
        read(doubtful)
    assert read(doubtful, decimal="comma")[1] == [1.25, 7]
    assert read(doubtful + "1;0,5\n")[1] == [1.25, 7, 0.5]
    assert read(doubtful + "1;0.5\n")[1] == [1250, 7, 0.5]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("label,score\n", "no data"),
        ("1,0.5\n0,0.1\n", "no label column"),
        ("label,light\n1,5\n", "`score_column`"),
        ("label,score,Score\n1,2,3\n", "row 1: 'score' and 'Score'"),
        (CLEAN + "5,,0.1\n", "row 6, column 'label': the cell is empty"),
        (CLEAN + "5,2,0.1\n", "row 6, column 'label': '2'"),
        (CLEAN + "5,1,NaN\n", "row 6, column 'score': 'NaN'"),
        (CLEAN + "5,1,1_0\n", "row 6"),
        (CLEAN + '5,1,"0,5"\n', "row 6.*decimal mark"),
        (CLEAN + "5,1\n", "row 6: 2 cells"),
        (CLEAN + '"5,1,0.5\n6,1,0.5\n', "row 6: a quotation mark"),
        ("label,score\n1,0,93\n0,0,12\n1,0,5\n", "row 2: 3 cells.*decimal commas"),
        (b"\x89PNG\r\n\x1a\n\x00\x00" + b"x" * 99, "binary"),
        ("label,score\n" + "1" * 200_000, "row 2: longer"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_refusals_name_the_row_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("rows", [11, 200])
def test_the_row_limit(read, monkeypatch, rows):
    monkeypatch.setattr(table, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="limit of 10 rows"):
        read("label,score\n" + "1,0.5\n" * rows)


@pytest.mark.parametrize(
    "counters, delivered, breaks",
    [
        ([5, 6, 6, 9], "11001", []),
        ([65533, 65535, 1, 2], "101011", []),
        ([65535, 0, 65535, 1], "111", []),
        ([500, 501, 0, 1, 3], "111101", [2]),
        ([40_000, 40_001, 2, 3], "1111", [2]),
        ([3, 4, 5, 0, 1, 2], "111111", [3]),
        ([10, 12, 11, 13], "1111", []),
        ([100, 101, 103, 100, 101, 104], "11011", []),
        ([65535, 65536, 65538], "1101", []),
        ([7, 8, 900_000, 900_001], "1111", [2]),
    ],
)
def test_counters(counters, delivered, breaks):
    packets = from_counters(np.array(counters), np.arange(len(counters)))
    assert ("".join(str(int(d)) for d in packets.delivered), packets.breaks.tolist()) == (
        delivered,
        breaks,
    )


def test_counters_as_spreadsheets_write_them():
    forms = ["50012", "50012.0", "50,012", "50 012", "5.0012E+04", "0xC35C"]
    assert {cells.counter(text) for text in forms} == {50012}
    for text in ("5.00E+04", "50,000", "1.5", "-1"):
        with pytest.raises(ValueError, match="counter|thousands"):
            cells.counter(text)


def test_counters_that_run_backwards():
    with pytest.raises(InputError, match="oldest first"):
        from_counters(np.arange(99, 0, -1), np.arange(99))
