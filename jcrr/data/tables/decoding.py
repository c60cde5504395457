"""Bytes become text with plain line ends."""

import codecs
import re

from jcrr.data.notes import Notes
from jcrr.display import quoted
from jcrr.errors import DataError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_NOT_TEXT = {
    b"\x1f\x8b": "compressed with gzip",
    b"BZh": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"{\\rtf": "rich text",
}
DOCUMENT = "jcrr.json"  # the first member of a saved result
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


def is_saved_result(raw: bytes) -> bool:
    """`jcrr.save` writes a zip file, whose first member's name follows a header of 30 bytes."""
    return raw.startswith(b"PK\3\4") and raw.startswith(DOCUMENT.encode(), 30)


def decode(raw: bytes, encoding: str | None, notes: Notes) -> str:
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise DataError(f"The file is {kind}. Save it as plain text or CSV, or pass a data frame.")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_utf16(raw)
    try:
        codecs.lookup(encoding or "utf-8")
        text = raw.decode(marked or "utf-8")
    except LookupError:
        raise DataError(f'`encoding` cannot be {encoding!r}. Use a name such as "cp1252".') from None
    except UnicodeDecodeError as error:
        text = _as(raw, marked or encoding) if marked or encoding else _guess(raw, error.start, notes)
    return tidy(text)


def tidy(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0\n")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u202f]", " ", text))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"Line {line} holds a NUL byte, so the file is not plain text. Save it again as CSV.")
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    if not text or text.isspace():
        raise DataError("The file is empty.")
    return text


def without_comments(text: str) -> str:
    """Blank out /* comments */ and keep every line's number."""
    end = text.rfind("*/") + 2
    if end < 2:
        return text
    # Stopping at the last `*/` keeps the search linear when comments are left open.
    return _COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text[:end]) + text[end:]


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[:2000:2], raw[1:2000:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.8 * len(even) and not odd.count(0) else None


def _as(raw: bytes, encoding: str | None) -> str:
    try:
        return raw.decode(str(encoding))
    except (UnicodeError, LookupError) as error:
        line = len((raw[: getattr(error, "start", 0)] + b" ").splitlines())
        raise DataError(
            f"Line {line} is not valid {encoding}. Give the right `encoding`, or save the file as UTF-8."
        ) from None


def _guess(raw: bytes, first_fault: int, notes: Notes) -> str:
    """A code page leaves no mark, so the guess is shown."""
    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:500])
    as_utf8 = sample.decode("utf-8", "replace")
    faults = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * faults:
        _as(raw, "utf-8")
    encoding = "cp1252"
    # Western text has its accents one or two at a time; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "utf-8"
    text = _as(raw, encoding)
    if word := re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", "" if without_comments(text).isascii() else text):
        notes.doubt(
            f"The file is not UTF-8 (line {len(raw[: first_fault + 1].splitlines())}) and was read as "
            f"{encoding}, which gives {quoted(word[0])}. If that is wrong, give `encoding`."
        )
    return text
