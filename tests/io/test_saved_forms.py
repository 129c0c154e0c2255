"""However a table was saved, it gives the same runs or a message that says what to pass."""

import contextlib
import gzip
import random
import warnings

import pytest

from gpytorch_alf.data.reading import read_table
from gpytorch_alf.errors import DataError, DataWarning
from gpytorch_alf.io import decoding, delimited

HEADER = "id,fat,rh_0,rh_2.5,rh_10\n"
BODY = "a,22.5,0.5,-1.25,3\nb,40.1,0.25,2.5,4\nc,8.4,7.5,3.5,1\n"
CLEAN = HEADER + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
R_STYLE = CLEAN.removeprefix("id,")


def quoted(text, delimiter=","):
    rows = (",".join(f'"{cell}"' for cell in row.split(delimiter)) for row in text.splitlines())
    return "\n".join(rows)


def assert_is_clean(data):
    assert list(data.inputs) == ["rh"]
    assert data["rh"].index.tolist() == [0, 2.5, 10]
    assert data["rh"].values.tolist() == [[0.5, -1.25, 3], [0.25, 2.5, 4], [7.5, 3.5, 1]]
    assert data.y.tolist() == [22.5, 40.1, 8.4]
    assert data.ids.tolist() == ["a", "b", "c"]


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": ("Größe in µm\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": " " + CLEAN.replace(",", "  \t "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "spaces and a long title": "A trial of the wheat from spring\n" + CLEAN.replace(",", " "),
    "savetxt": "# made by a script\n# " + CLEAN.replace(",", " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": quoted(GERMAN, ";"),
    "quoted": quoted(CLEAN),
    "sep line": "sep=;\n" + GERMAN,
    "stray spaces": CLEAN.replace(",", " , ").replace("22.5", "\xa022.5"),
    "capitals": HEADER.upper() + BODY,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in header": HEADER.replace("\n", ",\n") + BODY,
    "trailing delimiter in rows": HEADER + BODY.replace("\n", ",\n"),
    "title": "Trial 3, spring\n" + CLEAN,
    "padded title": "Trial 3,,,,\n,,,,\n" + CLEAN,
    "export details": "Exported:,2024\nScans,16,of,32\n\n" + CLEAN,
    "group names": ",,humidity,,\n" + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "typography": CLEAN.replace("-", "−").replace("8.4", "８．４"),
    "fortran": CLEAN.replace("22.5", "2.25D+01"),
    "write.table": R_STYLE,
    "write.table and title": "Trial\n" + R_STYLE,
    "write.table and trailing delimiter": R_STYLE.replace("\n", ",\n"),
    "write.csv": '"",' + R_STYLE,
    "pandas": "Unnamed: 0," + R_STYLE,
    "reversed": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.splitlines()),
    "remarks": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ',"1,5; two\nlines"\n'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    assert_is_clean(read(FORMS[form], "fat", ["rh"]))


SETTLED = {
    "units": (HEADER + ",%,g,g,g\n" + BODY, "first_row=3", {"first_row": 3}),
    "full title": ("a,b,c,d,e\n" + CLEAN, "header_row=2", {"header_row": 2}),
    "total": (CLEAN + "Total,71,1,1,1\n", "last_row=4", {"last_row": 4}),
    "statistics": (CLEAN + "mean,1,1,1,1\nSD,1,1,1,1\n", "last_row=4", {"last_row": 4}),
    "unlabelled sum": (CLEAN + ",71,8.25,4.75,8\n", "last_row=4", {"last_row": 4}),
    "footer": (CLEAN + "End of report\n", "skip_rows=[5]", {"skip_rows": [5]}),
    "repeated header": (CLEAN + HEADER, "skip_rows=[5]", {"skip_rows": [5]}),
    "no output": (CLEAN + "d,NA,1,2,3\n", "skip_rows=[5]", {"skip_rows": [5]}),
}


@pytest.mark.parametrize("form", SETTLED)
def test_the_option_in_the_message_settles_it(read, refusal, form):
    content, advice, options = SETTLED[form]
    assert advice in refusal(content, "fat")
    data = read(content, "fat", **options)
    assert_is_clean(data)
    assert "Skipped rows" in repr(data)


def test_a_run_called_total_can_be_kept(read):
    assert len(read(CLEAN + "Total,71,1,1,1\n", "fat", last_row=5)) == 4
    assert len(read(CLEAN + "Max,71,1,1,1\n", "fat")) == 4


def test_a_second_header_is_not_taken_for_a_run(read, refusal):
    content = "nm;2000;1600;1250;1000;800\ncm-1;5E+03;6.25E+03;8E+03;1E+04;1.25E+04\n"
    content += "a 1%;0.1;0.3;0.2;0.5;0.4\nb 2%;0.2;0.1;0.4;0.3;0.6\n"
    assert "row 2: this looks like a second header" in refusal(content)
    assert read(content, first_row=3)["x"].values[0].tolist() == [0.4, 0.5, 0.2, 0.3, 0.1]
    assert read(content, header_row=2)["x"].index[0] == 5000
    assert len(read(content, first_row=2)) == 3


def test_a_run_is_not_taken_for_the_header(read, refusal):
    content = "0.3 0.1 0.75\n0.2 0.6 0.4\n0.9 0.5 0.1\n"
    assert "header_row=0" in refusal(content)
    curves = read(content, header_row=0)["x"]
    assert (len(curves), curves.index.tolist()) == (3, [1, 2, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        (CLEAN[:-7], "row 4: 3 cell(s)"),
        (CLEAN.replace("40.1", "40,1"), "row 3: 6 cell(s)"),
        (CLEAN.replace("a,22", '"a,22').replace("b,", 'b",'), "row 2: a cell runs on"),
        ("fat,1,2,3\n1,9.5,4,3,\n2,7.5,6,1,\n", "row labels"),
        ("fat,fat,1,2\n1,2,3,4\n", "columns 1, 2 are all headed 'fat'"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), ".xls"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04junk", "workbook"),
    ],
    ids=range(11),
)
def test_a_damaged_file_is_refused_by_name(refusal, content, message):
    text = refusal(content, "fat")
    assert "runs.csv" in text
    assert message in text


def test_a_guessed_encoding_warns_when_it_reaches_the_result(read, refusal):
    content = CLEAN.replace("a,22", "Омск,22").encode("cp1251")
    with pytest.warns(DataWarning, match="encoding="):
        read(content, "fat")
    assert read(content, "fat", encoding="cp1251").ids[0] == "Омск"
    assert "row 2: not valid utf-8" in refusal(content, encoding="utf-8")


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "tall"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"delimiter": "::"},
        {"encoding": "klingon"},
        {"header_row": 99},
        {"first_row": 0},
        {"skip_rows": [9]},
        {"sheet": "a"},
        {"index": "fat"},
        {"log_index": ["temp"]},
    ],
    ids=str,
)
def test_a_bad_option_is_named(refusal, options):
    assert next(iter(options)) in refusal(CLEAN, **options)


def test_a_bad_path_is_a_data_error(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(DataError, match="Check the path"):
            read_table(path)


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (decoding, "MAX_BYTES", CLEAN * 9),
        (decoding, "MAX_BYTES", gzip.compress(b"0" * 9999)),
        (delimited, "MAX_ROWS", "1,2\n" * 101),
        (delimited, "MAX_COLUMNS", "1," * 101),
        (delimited, "MAX_CELLS", "1 2 3\n" * 40),
    ],
    ids=range(5),
)
def test_size_limits_hold(refusal, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, 100)
    assert "more than 100" in refusal(content)


def test_random_damage_never_crashes_the_reader(read):
    rng = random.Random(0)
    pieces = [*',;\t "\n\r.-#e0\0é', "", "NA", "1e999", ",,", "\n\n"]
    opened = 0
    for _ in range(400):
        text = list(rng.choice([CLEAN, GERMAN, R_STYLE, FORMS["spaces"]]))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text))
            text[at : at + rng.choice([0, 1, 9])] = rng.choice(pieces)
        layout = rng.choice([{}, {}, {"layout": "columns"}, {"layout": "long", "index": "fat"}])
        with contextlib.suppress(DataError), warnings.catch_warnings():
            warnings.simplefilter("error")
            opened += len(read("".join(text), **layout)) > 0
    assert opened > 20
