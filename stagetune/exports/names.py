"""Names from users' files, made harmless in the files that we write."""

import re


def harmless(name: str) -> str:
    """Text that cannot end a C comment or string, join lines, part a CSV row or start a spreadsheet formula."""
    return re.sub(r"[^A-Za-z0-9_ .()+-]|^[ +-]", "_", name[:60])


def identifier(name: str) -> str:
    """The start of C identifiers. Those with a leading digit or underscore are illegal or reserved."""
    word = re.sub(r"[^a-z0-9]+", "_", name.lower()[:40]).strip("_")
    return word if word[:1].isalpha() else f"controller_{word}".rstrip("_")
