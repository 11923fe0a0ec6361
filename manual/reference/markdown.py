"""Pieces of Markdown that read the same on the site and in the repository."""

import re
from collections.abc import Iterable, Sequence


def prose(text: str) -> str:
    """Plain text on one line. Outside backticks, nothing in it is taken for markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"\*|(?<=\])\[", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Nothing, if there are no rows."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([prose(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) if len(lines) > 2 else ""


def fence(language: str, code: str) -> str:
    return f"```{language}\n{code}\n```"
