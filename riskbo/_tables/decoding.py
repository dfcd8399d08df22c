"""From the bytes of a text file to its characters."""

import codecs

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def decode(data: bytes, encoding: str | None, origin: str) -> str:
    candidates = [encoding] if encoding else _likely_encodings(data, origin)
    for candidate in candidates:
        try:
            return data.decode(candidate).lstrip("\ufeff").removesuffix("\x1a")  # DOS's end mark
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
    raise ValueError(
        f"Line {line} of {origin} is not {' or '.join(candidates)} text; save the file as UTF-8, "
        "or name its encoding, as in encoding='cp1250'."
    )


def _likely_encodings(data: bytes, origin: str) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return [encoding]
    if b"\0" not in data:
        return ["utf-8", "cp1252"]
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[:2000:2], data[1:2000:2]
    for low, high, encoding in (even, odd, "utf-16-le"), (odd, even, "utf-16-be"):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return [encoding]
    raise ValueError(
        f"{origin} is not a text table or an xlsx workbook: it holds NUL bytes. Save it as CSV or "
        "xlsx; or, if it is text all the same, pass encoding=."
    )
