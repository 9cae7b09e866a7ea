"""From a text file's bytes to its text."""

import codecs
import re
from pathlib import Path

from pmsossm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp850", "cp932", "gbk", "cp949", "cp950", "cp1253")
_MICRO_UNIT = re.compile("(?<![^\\W_])[\u00b5\u03bc][AVsm]")


def read_text(path: Path, encoding: str | None) -> str:
    """The file's text, with one kind of line end."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        import gzip

        data = gzip.decompress(data)
    text = _decoded(data, encoding).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            "this is a binary file of no known format; the formats are ABF, ATF, NWB, HEKA, "
            "Igor (.ibw, .pxp), Spike2 (.smr), MATLAB (.mat), HDF5, NumPy and text"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for typeset, plain in (
            ("\ufeff\u200b\u200e\u200f", ""),
            ("\u2212\u2013", "-"),
            ("\u00a0\u202f\u2009", " "),
            ("\u2028\u2029\u0085", "\n"),
        ):
            for character in typeset:
                text = text.replace(character, plain)
    return text


def _decoded(data: bytes, encoding: str | None) -> str:
    if encoding is not None:
        try:
            return data.decode(encoding)
        except (LookupError, ValueError) as error:
            raise InputError(f'cannot be read with `encoding = "{encoding}"`: {error}') from None
    for mark, name in _MARKS:
        if data.startswith(mark):
            return data.decode(name, errors="replace")
    head = data[:400]
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.05 * len(low):
            return data.decode(name, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Code pages agree on digits and on ASCII names. The one letter that changes a value is micro, so
        # take the page that shows it; under a wrong page a unit is unknown, and is refused.
        pages = (page for page in _CODE_PAGES if _MICRO_UNIT.search(data[:65_536].decode(page, "replace")))
        return data.decode(next(pages, "cp1252"), errors="replace")
