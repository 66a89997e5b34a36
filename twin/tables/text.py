"""From a file's bytes to its text."""

import codecs
import re

from twin.errors import InputError, warn
from twin.messages import MessageKind
from twin.storage.files import Source

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_CODE_PAGE = "cp1252"
# Central European, Cyrillic, Greek, Turkish, Japanese, Chinese, Korean and traditional Chinese
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
# How much of the start of a file is looked at, for each test
_CODE_PAGE_SAMPLE_BYTES = 200_000
_UTF16_SAMPLE_BYTES = 400
_WEB_PAGE_SAMPLE_LETTERS = 4000

_MAX_TITLE_LETTERS = 80  # of a web page's title, in a message
_FIRST_SMALL_CYRILLIC_LETTER = 0xE0  # in cp1251
_UNDECODABLE = "\ufffd"  # what lenient decoding puts in place of a bad byte

# "<!DOCTYPE html>" or "<html>", perhaps after an XML declaration and comments
_WEB_PAGE_START = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype|html|head|body|h1)", re.I | re.S
)
# "<title>404 Not Found</title>"
_WEB_PAGE_TITLE = re.compile(r"<title>(.*?)</title>", re.I | re.S)
# "é", but not the stand-in for a bad byte
_NON_ASCII_CHARACTER = re.compile(r"[^\x00-\x7f\ufffd]")
# "Château"
_NON_ASCII_WORD = re.compile(r"\w*[^\W\x00-\x7f]\w*")
# The one byte of "â" in a Western "Château", or all four of a Cyrillic "Поле"
_NON_ASCII_BYTES = re.compile(rb"[\x80-\xff]+")
# "Поле" in cp1251
_CYRILLIC_BYTES = re.compile(rb"[\xa8\xb8\xc0-\xff]+")
# "Château 2" in "7;Château 2;4.5"
_NON_ASCII_CELL = re.compile(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*")


def decode(source: Source, encoding: str | None = None) -> str:
    """Give a file's text. `encoding` is used only if the file is not Unicode."""
    try:
        text = source.data.decode(_unicode_encoding(source.data))
    except UnicodeDecodeError:
        text = _decode_code_page(source, encoding)

    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{source.name} is not a text file", file=source.name, fix="save it as CSV or xlsx"
        )
    if _WEB_PAGE_START.match(text[:_WEB_PAGE_SAMPLE_LETTERS]):
        title = _WEB_PAGE_TITLE.search(text)
        titled = f" titled {title[1].strip()[:_MAX_TITLE_LETTERS]!r}" if title else ""
        raise InputError(
            f"{source.name} is an HTML page{titled}, probably an error page saved in place of the "
            "data",
            file=source.name,
            fix="download the file again",
        )
    # Drop any second byte order mark, padding, and the end-of-file character of DOS.
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _unicode_encoding(data: bytes) -> str:
    """Name the form of Unicode that the data would be in, if it is Unicode."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding

    # UTF-16 may lack its mark, but every other byte of Latin text is then zero.
    head = data[:_UTF16_SAMPLE_BYTES]
    for first_zero, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first_zero::2].count(0) > len(head) / 3:  # all-Latin text would give a half
            return encoding
    return "utf-8"


def _decode_code_page(source: Source, stated_encoding: str | None) -> str:
    """Decode a file that is not Unicode. Warn if its code page had to be guessed."""
    if stated_encoding is None:
        _refuse_damaged_utf8(source)
    encoding = stated_encoding or _guess_code_page(source.data)
    try:
        text = source.data.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        raise InputError(
            f"{source.name} cannot be read as {encoding} text",
            file=source.name,
            fix="save it as UTF-8 CSV or xlsx, or name its code page with tables.encoding",
        ) from None

    if stated_encoding is None and (word := _NON_ASCII_WORD.search(text)):
        warn(
            f"{source.name} is not UTF-8 and was read as {encoding}, giving {word[0]!r}",
            file=source.name,
            fix="if that is wrong, set tables.encoding",
        )
    return text


def _refuse_damaged_utf8(source: Source) -> None:
    """Refuse a file that is UTF-8 but for a few bytes, as any code page would garble the rest."""
    text = source.data.decode(errors="replace")
    # Text in a code page seldom decodes as UTF-8 by chance, so its bad bytes would be the majority.
    if len(_NON_ASCII_CHARACTER.findall(text)) > 2 * text.count(_UNDECODABLE):
        row = text[: text.index(_UNDECODABLE)].count("\n") + 1
        raise InputError(
            f"row {row} has a byte that is not UTF-8",
            file=source.name,
            fix="retype that row",
            kind=MessageKind.FAULTY_ROWS,
        )


def _guess_code_page(data: bytes) -> str:
    """Guess the code page of text that is not Unicode.

    If the non-ASCII bytes mostly stand alone, they are the accents of Western text. A detector is
    asked only about longer runs of them, because detectors misjudge text with a few accents.
    """
    sample = data[:_CODE_PAGE_SAMPLE_BYTES]
    runs = _NON_ASCII_BYTES.findall(sample)
    non_ascii = b"".join(runs)
    if not runs or len(non_ascii) < 2 * len(runs):
        return _WESTERN_CODE_PAGE
    if _CYRILLIC_BYTES.fullmatch(non_ascii) and max(non_ascii) >= _FIRST_SMALL_CYRILLIC_LETTER:
        return "cp1251"

    from charset_normalizer import from_bytes

    cells = _NON_ASCII_CELL.findall(sample)
    best = from_bytes(b" ".join(cells), cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else _WESTERN_CODE_PAGE
