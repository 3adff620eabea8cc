"""Bytes become the text that was saved, or an error that names the key `encoding`."""

import io

import pytest

from elastodyn.cli.console import say
from elastodyn.errors import InputError
from elastodyn.plumbing.text import decode, read_text

TABLE = "t;Kraft in µN\n0;0\n0,5;1\u00a0250\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_unicode_and_windows_1252_need_no_key(encoding):
    assert decode(TABLE.replace("\n", "\r\n").encode(encoding)) == TABLE


@pytest.mark.parametrize("text", ["", "-X", "__", "éé", "Stütze", '"0,5","−1,25"', "固定端"])
def test_utf_8_is_never_taken_for_anything_else(text):
    assert decode(text.encode()) == text


def test_any_text_codec_can_be_stated(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes("時間、荷重\n".encode("shift_jis"))
    assert read_text(path, limit=1, encoding="Shift-JIS") == "時間、荷重\n"
    for encoding in None, "ascii", "hex", "klingon", 5:
        with pytest.raises(InputError, match=r"a\.csv: .*`encoding"):
            read_text(path, limit=1, encoding=encoding)


def test_a_name_is_printed_in_a_locale_that_lacks_its_letters(monkeypatch):
    monkeypatch.setattr("sys.stdout", screen := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    say("Stütze")
    assert screen.buffer.getvalue() == rb"St\xfctze" + b"\n"
