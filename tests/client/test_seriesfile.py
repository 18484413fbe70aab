import pytest

from gridloop.client import StudyError, read_study


@pytest.fixture
def read(tmp_path):
    def read(text, keys="", encoding="utf-8"):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        (tmp_path / "study.yaml").write_text(
            "time: {start: 2026-01-01}\ngrid: {import_price_per_kwh: 1}\nloads:\n"
            f"  - {{name: a, unserved_cost_per_kwh: 5, demand_kw: {{file: data.csv, {keys}}}}}"
        )
        return read_study(tmp_path / "study.yaml").loads[0].demand_kw.values

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("1\n2.5\n", ""),
        ("kw\r\n1\r\n2.5\r\n\r\n", ""),
        ("2016 data, from the meter\n\nkw\n1\n2.5", ""),
        ("time,kw\na,1\nb,2.5\n,\n", "column: kw"),
        ('kw\ntime, "kw"\na, 1,\nb, "2.5",\n', "column: kw"),
        ("time,2024\na,2\nb,5\n", "column: 2024, scale: 0.5"),
    ],
)
def test_layouts(read, text, keys):
    assert read(text, keys) == [1, 2.5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert read("kw,°C\n1,9\n2.5,9\n", "column: kw", encoding) == [1, 2.5]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("", "", "is empty"),
        ("kw\n", "", "no values"),
        ("kw\n1\n\n2\n", "", "row 3: the value is missing"),
        ("kw\n\n1\n2\n", "", "row 2: the value is missing"),
        ("kw\n#N/A\n1\n2\n", "", "row 2: '#N/A' is not a number"),
        ("kw\nabout 3\n1\n", "", "row 2: 'about 3' may be a header or a value"),
        ("NaN\n1\n2\n", "", "row 1: 'NaN' is not a number"),
        ("kw\n1,5\n2,5\n", "", "row 2: 2 cells under a header of 1"),
        ("t,kw\na,1\nb,1,500\n", "column: kw", "row 3: 3 cells"),
        ("t;kw\na;1,5\n", "column: kw", "commas between columns"),
        ("t,kw\na,1\n", "", "give `column`; choose from t, kw"),
        ("t,Load\na,1\n", "column: load", "did you mean 'Load'"),
        ("kw,kw\n1,2\n", "column: kw", "more than one column"),
        ("t,kw\na,1\nb,2\nTotal,3\n", "column: kw", "row 4: this looks like a total"),
        ("title\nt,kw\na,1\nb,-2\n", "column: kw", "data.csv, row 4"),
        ("PK\x03\x04", "", "workbook"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, keys, words):
    with pytest.raises(StudyError) as caught:
        read(text, keys)
    (problem,) = caught.value.problems
    assert "study.yaml:4: loads[0].demand_kw: data.csv" in str(problem)
    assert words in problem.message
