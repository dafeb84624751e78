import gzip
import random

import pytest

from ionocast.errors import InputError
from ionocast.files import tables
from ionocast.files.tables import csv_lines, read_table

PLAIN = "a,b,note\n1.5,-2,São\n3,4e1,x\n"


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        gzip.compress(PLAIN.encode(), mtime=0),
        'My rays\r\n\r\n"note";"B";" a";\r\n"São";-2;1,5;\r\n;;;\r\nx;4e1;3;\r\n'.encode(),
        "# a\tb\tnote\r1.5\t\u22122\tSão\r3\t40\tx".encode(),
    ],
)
def test_every_usual_form_gives_the_same_table(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    table = read_table(tmp_path / "t.csv", ["a", "b"])
    assert (table.numbers("a", 0, 9).tolist(), table.numbers("b", -9, 99).tolist()) == ([1.5, 3], [-2, 40])
    assert table.rows[0][table.header.index("note")] == "São"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,c\n1,2\n", "header with the columns a, b"),
        ("a,b,A\n", "two columns are named 'a'"),
        ("a,b\n\n1,2\n1,5,2\n", "line 4: it has more cells"),
        ('a,b\n"1,5",2\n', "line 2: a is '1,5'"),
        *((f"a,b\n{cell},2\n", f"line 2: a is '{cell}', not a plain number from 0 to 9") for cell in ("nan", "", "10")),
        ("a,b\n" + "1,2\n" * 300, "more than the limit"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(tables, "LARGEST_TABLE_BYTES", 1000)
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=rf"t\.csv.*{cause}"):
        read_table(tmp_path / "t.csv", ["a", "b"]).numbers("a", 0, 9)


def test_text_stays_text():
    assert list(csv_lines([["=1+1", "-2.5", "a,b"], ["@x", "-x", ""]])) == [b'\'=1+1,-2.5,"a,b"\n', b"'@x,'-x,\n"]


def test_any_damage_gives_a_table_or_a_named_fault(tmp_path):
    chance, read = random.Random(0), 0
    for _ in range(1500):
        data = bytearray(PLAIN.encode(chance.choice(["utf-8", "utf-16"])))
        data[(at := chance.randrange(len(data))) : at + 1] = chance.choice(
            [b'"', b"\0", b"\r", b";", chance.randbytes(2)]
        )
        (tmp_path / "t.csv").write_bytes(data)
        try:
            read += len(read_table(tmp_path / "t.csv", ["a", "b"]).numbers("a", 0, 9)) > 0
        except InputError as error:
            assert "t.csv" in str(error)
    assert read > 100
