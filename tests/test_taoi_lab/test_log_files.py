"""Tables as people save them."""

import bz2
import functools
import gzip
import json
import lzma

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from taoi_gym import InputError
from taoi_lab import Logs
from taoi_lab.tables import cells, delimited, records, table

CLEAN = "id,label,score\n1,1,0.9\n2,0,0.25\n3,0,1250.5\n4,1,-3\n"
LABELS, SCORES = [True, False, False, True], [0.9, 0.25, 1250.5, -3]

gzipped = functools.partial(gzip.compress, mtime=0)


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


def test_formulas_that_were_never_computed(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["label", "score"], [1, 0.9], [], ["=1-A2", "=B2/2"], [0, 0.1]]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="row 4, column 'label': '=1-A2' is a formula without"):
        read((tmp_path / "book.xlsx").read_bytes())


@pytest.mark.parametrize("block", [1, 40, 1000])
def test_rows_keep_their_numbers_across_blocks(read, monkeypatch, block):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    odd = ["", '"two\nlines",1,0.5', ",,", '5" wide,1,0.5,', "note,label,score", '"a,b", 1, "0.5"']
    text = "note,label,score\n" + "".join(f"{row}\n" + "x,1,0.5\n" * 9 for row in odd)
    assert read(text) == ([True] * 57, [0.5] * 57)
    for row, message in (("x,1,bad", "row 63, column 'score'"), ("x,1", "row 63: 2 cells")):
        with pytest.raises(InputError, match=message):
            read(text + row)


RECORDS = [{"label": label, "out": {"score": s}} for label, s in zip(LABELS, SCORES, strict=True)]
LINES = "\n".join(map(json.dumps, RECORDS))


def as_parquet(records):
    sink = pa.BufferOutputStream()
    parquet.write_table(pa.Table.from_pylist(records), sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    "content",
    [
        LINES,
        LINES.encode("utf-16"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=1),
        "".join(json.dumps(record, indent=2) for record in RECORDS),
        json.dumps({"count": 4, "page": {"items": RECORDS}}),
        "\n".join(json.dumps({"result": page}) for page in (RECORDS[:3], [], RECORDS[3:])),
        "".join(f"data: {json.dumps(record)}\n\n" for record in RECORDS),
        json.dumps({"label": LABELS, "score": SCORES}),
        json.dumps({"label": dict(enumerate(LABELS)), "score": dict(enumerate(SCORES))}),
        json.dumps({"columns": ["label", "score"], "data": list(zip(LABELS, SCORES, strict=True))}),
        CLEAN.replace("label", "frame.label").replace("score", "model.output.score"),
        as_parquet(RECORDS),
        *(
            pack(text.encode())
            for pack in (gzipped, bz2.compress, lzma.compress)
            for text in (CLEAN, LINES)
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
@pytest.mark.parametrize("chunk", [7, 10**6])
def test_the_same_records_in_many_forms(read, content, chunk, monkeypatch):
    monkeypatch.setattr(records, "_CHUNK", chunk)
    assert read(content) == (LABELS, SCORES)


def test_without_a_header(read):
    assert read("0.9;1\n0.25;0\n") == read("1 0,9\n0 0,25\n") == ([True, False], [0.9, 0.25])
    assert read(CLEAN.partition("\n")[2], label_column="2", score_column="3") == (LABELS, SCORES)


@pytest.mark.parametrize(
    "content, message",
    [
        (LINES.replace("0.25", "0.2.5"), "line 2: not valid JSON"),
        (LINES.replace("0.25", "null"), "record 2, column 'out.score': the cell is empty"),
        (LINES + "\nDone.\n", "line 5: .*expected an object"),
        (LINES[:-1] + ",}", "line 4: not valid JSON"),
        ("[]", "no whole JSON record"),
        ('{"a":' * 40 + "1" + "}" * 40, "32 levels of nesting"),
        ('{"a":' * 99_999, "nested deeper"),
        (json.dumps({f"k{n}": n for n in range(20_000)}), "10,000 different fields"),
        (gzipped(CLEAN.encode())[:-9], "damaged or cut short"),
        (gzipped(b"1,2\n" * 300_000), "unpacks to more than"),
        (as_parquet([{"label": "x" * 20_000, "score": 1}] * 100), "unpacks to more than"),
        (as_parquet(RECORDS)[:-20], "not Parquet"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_damage_and_limits(read, content, message, monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match=message):
        read(content)


def test_thousands_or_decimals(read):
    unclear = "label;score\n1;1,250\n0;7\n"
    with pytest.raises(
        InputError, match="row 2, column 'score': '1,250' may have decimals or thousands"
    ):
        read(unclear)
    assert read(unclear, decimal="comma")[1] == [1.25, 7]
    assert read(unclear + "1;0,5\n")[1] == [1.25, 7, 0.5]
    assert read(unclear + "1;0.5\n")[1] == [1250, 7, 0.5]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("label,score\n", "no data"),
        ("1,1\n0,0\n", "no label column: it has no header"),
        ("label,light\n1,5\n", "`score_column`"),
        ("label,score,Score\n1,2,3\n", "'score' and 'Score' could each be"),
        (CLEAN + "5,1,\n", "row 6, column 'score': the cell is empty"),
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


def test_counters_as_spreadsheets_write_them():
    forms = ["50012", "50012.0", "50,012", "50 012", "5.0012E+04", "0xC35C"]
    assert {cells.counter(text) for text in forms} == {50012}
    for text in ("5.00E+04", "50,000", "1.5", "-1"):
        with pytest.raises(ValueError, match="counter|thousands"):
            cells.counter(text)


def test_one_huge_object_is_refused_before_it_is_decoded(read, monkeypatch):
    monkeypatch.setattr(records, "_CHUNK", 100)
    monkeypatch.setitem(records._MOST, "{[", 1000)
    assert len(read(json.dumps({"items": RECORDS * 100}))[0]) == 400
    with pytest.raises(InputError, match="too large to hold in memory.*JSON Lines"):
        read(gzipped(json.dumps({"items": RECORDS * 1000}).encode()))
