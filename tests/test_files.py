"""Files as editors, Windows and spreadsheets save them."""

import gzip
import io
import re
import warnings
import zipfile

import pytest
from qiskit import QuantumCircuit, qpy

from agentqdc.codes.reading import read_stim
from agentqdc.errors import InputError
from agentqdc.files import TomlFile, read_text

MOSCOW = "\u041c\u043e\u0441\u043a\u0432\u0430"


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return read_text(tmp_path / "file"), [str(each.message) for each in caught]

    return read


@pytest.mark.parametrize(
    ("name", "encoding"), [(MOSCOW, "cp1251"), ("北京", "gbk"), ("表", "cp932"), ("Zoë", "cp1252")]
)
@pytest.mark.parametrize("line", ['title = "# {}"', "0 {}", "url = '//{}'", '"""A\n# {}"""', "<a>&#252;{}</a>"])
def test_a_guessed_code_page_is_announced_with_its_line(read, name, encoding, line):
    _, (warning,) = read(f"# {name}\r\n{line.format(name)}\r\nlast = {name}".encode(encoding))
    number = 2 + line.count("\n")
    assert re.search(rf"file:{number}: the file is not UTF-8.*Windows-1252.*save the file as UTF-8", warning)


@pytest.mark.parametrize("text", ['a = "b" # {}', "h q; // it's {}", "/* a\n{} */ h q;", "<!-- a\n{} -->"])
def test_comments_may_be_in_any_code_page(read, text):
    assert read(text.format(MOSCOW).encode("cp1251"))[1] == []


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp1252", "cp1253"])
def test_the_signs_of_quantities_need_no_guess(read, encoding):
    text = 't1 = "135 ± 2 µs"\nangle = "15°"\nT1 (µS)'
    assert read(text.encode(encoding)) == (text, [])


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_leaves_the_rest_as_it_is(read, mark):
    assert read(mark + f'a = "{MOSCOW}"\n'.encode() + b"# Zo\xeb")[0] == f'a = "{MOSCOW}"\n# Zoë'


@pytest.mark.parametrize(
    "start", ["# -*- coding: cp1251 -*-", "#!/bin/python\n# coding=cp1251", '<?xml version="1.0" encoding="cp1251"?>']
)
@pytest.mark.parametrize("encoding", ["cp1251", "utf-8", "utf-16"])
def test_a_declared_encoding_holds_unless_the_file_was_saved_again_as_unicode(read, start, encoding):
    text = f"{start}\n{MOSCOW}"
    assert read(text.encode(encoding)) == (text, [])


@pytest.mark.parametrize("declared", ["utf-8", "utf-16", "no-such", "hex", "cp037"])
def test_an_untrue_declaration_leaves_a_guess(read, declared):
    text, (warning,) = read(f"# coding: {declared}\nZoë.".encode("cp1252"))
    assert text.endswith("Zoë.") and "'Zoë.'" in warning


def test_binary_files_are_refused_by_name(read):
    workbook, circuit = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(workbook, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    qpy.dump(QuantumCircuit(1), circuit)
    for data, advice in ((workbook.getvalue(), "CSV UTF-8"), (circuit.getvalue(), "QPY"), (gzip.compress(b""), "gzip")):
        with pytest.raises(InputError, match=f"not a text file.*{advice}"):
            read(data)


def test_stim_from_a_powershell_pipe(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("H 0\r\nM 0\r\n".encode("utf-16"))))
    assert str(read_stim("-").circuit) == "H 0\nM 0"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("a = 135 us", "need quotes"),
        ("a = “135 us”", "straight quotes"),
        (r'a = "C:\Users\chip.csv"', "backslash"),
        ("a = 0,97", "decimal point"),
        ("a = True", "small letters"),
        ("```toml", "backticks"),
    ],
)
@pytest.mark.parametrize("rest", ["", "\nc = 2\n"])
def test_a_slip_in_toml_gets_its_remedy_and_its_line(tmp_path, line, advice, rest):
    (tmp_path / "a.toml").write_text(f"b = 1\n{line}{rest}", encoding="utf-8")
    with pytest.raises(InputError, match=f"{advice}.*\n    {re.escape(line)}$"):
        TomlFile(tmp_path / "a.toml", keys="abc")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.qasm", "OPENQASM 2.0;", "is a circuit. Here a TOML file is needed"),
        ("a.toml", "b = 1\n[[jobs]]", "a.toml:2: .*agentqdc schedule"),
        ("a.toml", "title = 1\n[Vary]", "a.toml:2: .*agentqdc sweep"),
    ],
)
def test_a_file_for_another_command_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        TomlFile(tmp_path / name, keys="abc")


@pytest.mark.parametrize(("name", "advice"), [("qft5", r"qft5\.qasm"), ("remote-cnot", "agentqdc demo remote-cnot")])
def test_a_demo_without_its_suffix_is_pointed_to(tmp_path, name, advice):
    with pytest.raises(InputError, match=advice):
        read_text(tmp_path / name)
