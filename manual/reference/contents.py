"""Which pages the reference has."""

from pathlib import Path

from manual.reference import c, commands, config, python

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
NOTICE = "<!-- Made from the code by `make reference`. Change the code, not this page. -->"


def reference_pages() -> dict[str, str]:
    pages = {
        "python.md": python.page_for_users(),
        "python-models.md": python.page_for_authors(),
        "commands.md": commands.page(),
        "config.md": config.page(),
        "c.md": c.page(),
    }
    return {name: "\n\n".join([*filter(None, parts), NOTICE]) + "\n" for name, parts in pages.items()}
