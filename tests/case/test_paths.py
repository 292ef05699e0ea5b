from dynbc_petsc import load_case


def test_a_table_in_an_option_is_found_from_the_shell_and_in_the_file_from_the_case(tmp_path, monkeypatch):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases/case.toml").write_text('mesh.shape = "square"\ntables.power = "p.csv"\nbulk.source = "power(x)"')
    (tmp_path / "cases/p.csv").write_text("0,1\n1,1\n")
    (tmp_path / "p.csv").write_text("0,7\n1,7\n")
    monkeypatch.chdir(tmp_path)
    for options, power in (None, 1), ({"tables.power": "p.csv"}, 7):
        assert load_case("cases/case.toml", options=options).bulk.source([[0.5], [0.5]], 0) == power
