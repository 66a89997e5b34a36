"""From a file's bytes to its text."""

import codecs
import re

from twin.errors import InputError, warn
from twin.storage.files import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_WEB_PAGE = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype|html|head|body|h1)", re.I | re.S
)


def decode(source: Source, encoding: str | None = None) -> str:
    data = source.data
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    try:
        text = data.decode(marked or _wide(data) or "utf-8")
    except UnicodeDecodeError:
        text = _decode_code_page(source, encoding)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{source.name} is not a text file; save it as CSV or xlsx")
    if _WEB_PAGE.match(text[:4000]):
        title = re.search(r"<title>(.*?)</title>", text, re.I | re.S)
        named = f" titled {title[1].strip()[:80]!r}" if title else ""
        raise InputError(
            f"{source.name} is an HTML page{named}, probably an error page saved in place of "
            "the data; download the file again"
        )
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _wide(data: bytes) -> str | None:
    """UTF-16 without its mark: every other byte of Latin text is zero."""
    head = data[:400]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3:
            return name
    return None


def _decode_code_page(source: Source, encoding: str | None) -> str:
    guessed, lenient = encoding is None, source.data.decode(errors="replace")
    if guessed and len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        row = lenient[: lenient.index("\ufffd")].count("\n") + 1
        raise InputError(f"{source.name}: row {row} has a byte that is not UTF-8; retype that row")
    encoding = encoding or _guess_code_page(source.data)
    try:
        text = source.data.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        raise InputError(
            f"{source.name} cannot be read as {encoding} text; save it as UTF-8 CSV or xlsx, "
            "or name its code page with tables.encoding"
        ) from None
    word = re.search(r"\w*[^\W\x00-\x7f]\w*", text)
    if guessed and word:
        warn(
            f"{source.name} is not UTF-8 and was read as {encoding}, giving {word[0]!r}; "
            "if that is wrong, set tables.encoding"
        )
    return text


def _guess_code_page(data: bytes) -> str:
    """Western, unless whole words are foreign to it. Detectors misjudge a few accents."""
    runs = re.findall(rb"[\x80-\xff]+", data[:200_000])
    foreign = b"".join(runs)
    if len(foreign) < 2 * len(runs) or not runs:
        return "cp1252"
    if re.fullmatch(rb"[\xa8\xb8\xc0-\xff]+", foreign) and max(foreign) >= 0xE0:
        return "cp1251"  # nothing but Cyrillic letters
    from charset_normalizer import from_bytes

    cells = re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", data[:200_000])
    best = from_bytes(b" ".join(cells), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
