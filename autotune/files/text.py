"""From the bytes of a text file, however it was saved, to its text."""

import codecs
import re
import warnings
from pathlib import Path

from solvers.errors import ProblemError, ProblemWarning

_MARKS = {  # UTF-32's marks start like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_OF_FILE = "\x1a\0"  # what DOS tools and preallocating loggers leave behind


def read_text(path: Path) -> str:
    """The text, with every line ending in a line feed."""
    data = path.read_bytes()
    try:
        text = data.decode(_unicode_encoding(data))
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise ProblemError(f"{path} is damaged {error.encoding.upper()} text. Save it as UTF-8.") from None
        text = _decode_legacy(path, data.removeprefix(codecs.BOM_UTF8))
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip(_END_OF_FILE)
    if "\0" in text:
        raise ProblemError(f"{path} is not a text file. Give it the ending of its format, or save it as text.")
    return re.sub("\r+\n|\r", "\n", text)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    unmarked = {(False, True): "utf-16-le", (True, False): "utf-16-be"}  # a file starts with an ASCII character
    return unmarked.get((data[:1] == b"\0", data[1:2] == b"\0"), "utf-8")


def _decode_legacy(path: Path, data: bytes) -> str:
    """Code pages agree on digits and signs, so a wrong guess can only garble names and comments."""
    encoding = "cp1252"
    as_utf8 = data.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * as_utf8.count("\N{REPLACEMENT CHARACTER}"):
        encoding = "utf-8"  # with a stray byte
    elif re.search(rb"[\x80-\xff]{4}", data):  # whole words: not the Latin alphabet
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in data.splitlines() if not line.isascii())[:10_000]
        guess = from_bytes(words, cp_isolation=["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]).best()
        encoding = guess.encoding if guess else encoding
    if b"\0" not in data:
        message = f"{path} is not valid UTF-8, and was read as {encoding}. That can change names, but no number."
        warnings.warn(message, ProblemWarning, stacklevel=2)
    return data.decode(encoding, errors="replace")
