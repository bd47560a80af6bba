"""Text from a file, however an editor or a spreadsheet saved it."""

import codecs
import re
from contextlib import suppress
from itertools import islice

from bilevel_core.errors import InputError, unknown_name

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1257": "Baltic",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1258": "Vietnamese",
    "cp874": "Thai",
    "gb18030": "Chinese, simplified",
    "cp950": "Chinese, traditional",
    "cp932": "Japanese",
    "cp949": "Korean",
    "mac_roman": "Western European, Mac",
    "cp850": "Western European, DOS",
}
"""In which spreadsheets save a plain "CSV", depending on the language of the system."""
_DOS_END_OF_FILE = "\x1a"
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
# Western words have few accented letters in a row; those of other scripts have nothing else.
_OTHER_SCRIPT = re.compile(rb"(?!(.)\1\1)[\x80-\x9f\xa1-\xff]{4}|([\x81-\x84][\x40-\xfc]){3}")


class CodePageError(InputError):
    """A file is not in the code page that was assumed or given. Whoever can take another may offer some."""

    def __init__(self, message: str, data: bytes = b"") -> None:
        super().__init__(message)
        self.data = data


def decode_text(data: bytes, code_page: str = "", *, remedy: str = "Save it in UTF-8.") -> str:
    """`data` as text with "\\n" line ends and no byte-order mark.

    Reads UTF-8, UTF-16 and UTF-32, and anything else in `code_page`. Without one the Western Windows code
    page is assumed, and text that is plainly in another is refused with the `remedy` for its kind of file.

    >>> decode_text("Zoë\\r\\n".encode("utf-16")), decode_text(b"Zo\\xeb\\r")
    ('Zoë\\n', 'Zoë\\n')
    """
    text = _decoded(data, code_page, remedy).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")
    if "\0" in text:
        raise InputError("This is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(data: bytes) -> bool:
    """Whether `data` reads the same whatever the code page."""
    return bool(_wide_encoding(data)) or not _NOT_UTF8.search(data.decode("utf-8", "surrogateescape"))


def code_page_samples(data: bytes) -> dict[str, str]:
    """A few telling words in each of `CODE_PAGES` that can read `data`, for a person to choose from.

    Readings with odd signs in their words come last.

    >>> samples = code_page_samples("Łódź;200".encode("cp1250"))
    >>> samples["cp1252"], samples["cp1250"]
    ('£ódŸ', 'Łódź')
    """
    lines = islice((line[:200] for line in data.splitlines() if not line.isascii()), 20)
    excerpt = b" ".join(lines)
    readings: dict[int, tuple[str, str]] = {}
    for code_page in CODE_PAGES:
        with suppress(InputError):
            words = re.split(r'[ \t,;|"]', excerpt.decode(code_page, "ignore"))
            telling = list(dict.fromkeys(word for word in words if not word.isascii()))
            readings.setdefault(hash(decode_text(data, code_page)), (code_page, " ".join(telling[:3])[:30]))
    return dict(sorted(readings.values(), key=lambda reading: not _only_letters(reading[1])))


def _only_letters(text: str) -> bool:
    return all(character.isascii() or character.isalpha() for character in text)


def _decoded(data: bytes, code_page: str, remedy: str) -> str:
    if code_page:
        _require_encoding(code_page)
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError("This file is damaged, or is not text. Save it again, in UTF-8.") from None
    if is_unicode(data):
        return data.decode("utf-8")
    data = data.removeprefix(codecs.BOM_UTF8)
    if not code_page:
        return _presumed_western(data, remedy)
    try:
        return data.decode(code_page)
    except UnicodeError:
        raise CodePageError(f"This file is not in the code page {code_page}. {remedy}", data) from None


def _require_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise unknown_name("encoding", name, CODE_PAGES) from None


def _presumed_western(data: bytes, remedy: str) -> str:
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_NOT_UTF8.findall(text))
    if sum(not character.isascii() for character in text) >= 2 * strays:
        # UTF-8, with a few characters pasted in from a code page.
        return _NOT_UTF8.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)
    if foreign := _OTHER_SCRIPT.search(data):
        line = len(data[: foreign.end()].splitlines())
        raise CodePageError(f"Line {line} is in a code page that the file does not name. {remedy}", data)
    return data.decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every digit, comma and Latin letter.
    content = data.rstrip(b"\0")
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) <= max(len(content) / 16, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
