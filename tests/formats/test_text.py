import pytest

from bilevel_core import InputError
from bilevel_core.formats.text import code_page_samples, decode_text, is_unicode

TEXT = "name;€\nZoë päättää;4,5\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(encoding, line_end):
    data = TEXT.replace("\n", line_end).encode(encoding)
    assert decode_text(data) == TEXT
    assert is_unicode(data) == (decode_text(data, "cp1251") == TEXT) == (encoding != "cp1252")


def test_one_pasted_byte_does_not_spoil_the_utf8_around_it():
    assert decode_text("Fübô Zo".encode() + b"\xeb") == "Fübô Zoë"


@pytest.mark.parametrize(("name", "encoding"), [("Мария", "cp1251"), ("北京站", "gbk"), ("サクラ", "cp932")])
def test_another_code_page_is_refused_rather_than_garbled(name, encoding):
    with pytest.raises(InputError, match=r"Line 2 .* UTF-8"):
        decode_text(f"name\n{name}\n".encode(encoding))


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("Łódź", "cp1250"),
        ("Мария", "cp1251"),
        ("Iğdır", "cp1254"),
        ("北京站", "gb18030"),
        ("ソフト", "cp932"),
        ("Zoë", "mac_roman"),
    ],
)
def test_the_right_code_page_is_offered_with_a_sample_and_reads_the_text(name, code_page):
    data = (text := f"name;size\n{name};4\n").encode(code_page)
    assert code_page_samples(data)[code_page] == name
    assert decode_text(data, code_page) == text


def test_code_pages_that_cannot_read_a_file_or_read_it_alike_are_not_offered():
    offered = code_page_samples(b"name\nZo\xeb\n")
    assert offered["cp1252"] == "Zoë"
    assert next(iter(code_page_samples("北京站".encode("gbk")).values())) == "北京站"
    assert not {"cp1250", "cp1254", "cp949"} & offered.keys()


@pytest.mark.parametrize("data", [b"GIF89a\x00\x00\x01\x02 and so on", "text".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match="UTF-8"):
        decode_text(data)
