"""The manual's pages, and the commands in them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, languages):
    """The language and the text of each fenced block in one of these languages."""
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def command_lines(page, languages=("console", "text")):
    """The arguments of each `stagetune` command in those blocks. Indented lines continue one."""
    text = "".join(text for _, text in blocks(page, languages))
    lines = re.findall(r"^(?:\$ )?stagetune (.*(?:\n +.*)*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def is_synopsis(arguments):
    """Whether it has a placeholder such as RIG, or an optional part in brackets."""
    return any(re.match(r"[A-Z]{3}|\[", word) for word in arguments)


def shown_commands(page):
    """The commands to type that stand outside the `sh` blocks, since they take long or need several terminals."""
    return [arguments for arguments in command_lines(page) if not is_synopsis(arguments)]
