"""The text of a scenario or a feeder's file, whichever editor saved it."""

import codecs


def plain_text(content: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif content[1:4:2] == b"\0\0":
        text = content.decode("utf-16-le", errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # DOS editors end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n")
