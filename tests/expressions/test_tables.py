"""Tables from arrays and from CSV files."""

import pickle

import numpy as np
import pytest

from dynbc_petsc.expressions import Table, expression, read_table
from dynbc_petsc.parallel.errors import InputError

TABLE = Table([0, 0.5, 0.5, 1200], [-1.25, 2, 4, 1500.5])
PLAIN = "time,power\n0,-1.25\n0.5,2\n0.5,4\n1200,1500.5\n"
GERMAN = "Messung 3 vom 1.2.2024\n\nZeit;Wärme\ns;°C\n0;-1,25\n0,5;2\n;\n0,5;4\n1.200;1.500,5\n"


def read(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / "table.csv")


@pytest.mark.parametrize("content", [
    PLAIN,
    *(GERMAN.replace("\n", "\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
    PLAIN.replace("\n", "\r"),
    PLAIN.replace(",", "\t").replace(".", ","),
    PLAIN.replace(",", "   ").replace(".", ","),
    "sep=|\n" + PLAIN.replace(",", " | "),
    "# logger 7\nInterval,10\n" + PLAIN.replace("\n", ",ok,7\n") + "End of data\n",
    ',,\n,t,"P, total"\n,0,−1.25\n,5E-1,+2\n,.5,4.\n,"1,200","1,500.5"\n,,\n',
    '"0","-1,25"\n"0,5","2"\n"0,5","4"\n"1\xa0200","1500,5"',
])
def test_files_as_spreadsheets_and_loggers_save_them(tmp_path, content):
    table = read(tmp_path, content)
    assert table.checksum == TABLE.checksum and table.path == tmp_path / "table.csv"


@pytest.mark.parametrize(("content", "message"), [
    ("t,P\n0,1\n2,1\n\n1,1", "line 5: 1 follows 2; the first column must ascend"),
    ("0,1\n1,1\n1,2\n1,3", "line 4: 1 comes a third time"),
    ("t;P\n0;500\n1;1.500", "line 3: 1.500 may have decimals or grouped thousands"),
    ("0;0,5\n1;1.5", "line 2: 1.5 does not have the decimal mark of 0,5 in line 1"),
    ("t,P\n0,5,1,5\n1,5,2,5", "line 2 has 4 cells"),
    ("0,1\n1,5,2\n2,3", "line 2 has 3 cells"),
    ("t,P\n0,1\n1,\n2,3", "line 3: a number is missing"),
    ("t,P\nO.5,1\n1,2\n2,3", "line 2: 'O.5' is not a number"),
    ("t,P\n0,1\n1,2\n2,#N/A", "line 4: '#N/A' is not a number"),
    ("t,P\n#DIV/0!,1\n1,2\n2,3", "line 2: '#DIV/0!' is not a number"),
    ("t,P\nabout 0,1\n1,2\n2,3", "line 2: 'about 0' is not a number"),
    ("0,1\n1,1e999", "line 2: the numbers must be finite"),
    ("t,P\n12:00:01,1\n12:00:02,2", "no row starts with two plain numbers"),
    ("", "no row starts"),
    ("t,P\n0,1", "at least two rows"),
    (b"PK\x03\x04", "save the sheet as CSV"),
])
def test_doubtful_files_are_refused_with_cause_and_line(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(tmp_path, content)


def test_tables_in_expressions(tmp_path):
    read(tmp_path, "0,0\n1,2\n1,5\n3,1")
    tables = {"k": tmp_path / "table.csv", "idle": TABLE}
    formula = expression("2*inner", {"inner": "k(u/2)"}, tables=tables)
    u, x = np.array([-1, 1, 2, 4, 9.0]), np.zeros((2, 5))
    assert formula(x, 0, u).tolist() == [0, 2, 10, 6, 2]
    assert formula.derivative("u")(x, 0, u).tolist() == [0, 2, -2, -2, 0]
    assert [expression("k(t)", tables=tables)(x, t) for t in u / 2] == [0, 1, 5, 3, 1]
    assert list(formula.tables) == ["k"] and pickle.loads(pickle.dumps(formula)) == formula
    assert formula != expression("2*inner", {"inner": "k(u/2)"}, tables={"k": TABLE})


@pytest.mark.parametrize(("text", "names", "message"), [
    ("k", {}, "'k' is a function"),
    ("k(1, t)", {}, "k takes 1 argument"),
    ("1", {"constants": {"k": 1}}, "a constant has the name 'k' too"),
    ("1", {"fields": ["k"]}, "a field has the name 'k' too"),
    ("1", {"tables": {"sin": TABLE}}, "already use the name 'sin'"),
    ("1", {"tables": {"k": "absent.csv"}}, "tables.k: cannot read the table absent.csv"),
])
def test_misused_tables_are_refused(text, names, message):
    with pytest.raises(InputError, match=message):
        expression(text, **{"tables": {"k": TABLE}} | names)
