from gridloop.client.series.table import read_table


def test_quoted_cells_are_not_taken_for_one_number(tmp_path):
    (tmp_path / "quoted.csv").write_text('"a","b"\n' + '"1","500"\n' * 5 + '"The end"\n')
    assert read_table(tmp_path / "quoted.csv").rows[1] == ["1", "500"]
