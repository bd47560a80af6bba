import pytest

from bilevel_core import InputError
from bilevel_core.decoding import decode_text

TEXT = "name;€\nZoë päättää;4,5\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding)) == TEXT


def test_one_pasted_byte_does_not_spoil_the_utf8_around_it():
    assert decode_text("Fübô Zo".encode() + b"\xeb") == "Fübô Zoë"


@pytest.mark.parametrize(("name", "encoding"), [("Мария", "cp1251"), ("北京站", "gbk"), ("サクラ", "cp932")])
def test_another_code_page_is_refused_rather_than_garbled(name, encoding):
    with pytest.raises(InputError, match=r"Line 2 .* UTF-8"):
        decode_text(f"name\n{name}\n".encode(encoding))


@pytest.mark.parametrize("data", [b"GIF89a\x00\x00\x01\x02 and so on", "text".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match="UTF-8"):
        decode_text(data)
