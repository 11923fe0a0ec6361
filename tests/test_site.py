"""The manual builds as a site, which needs no network and misses no page."""

import re
import shutil
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

ROOT = Path(__file__).parents[1]


def test_the_site_builds_strictly_and_loads_nothing_from_the_network(tmp_path):
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path)))
    pages = [path.relative_to(ROOT / "docs").with_suffix(".html") for path in (ROOT / "docs").rglob("*.md")]
    navigation = re.findall(r'<a href="([^"]+)" class="md-nav__link', (tmp_path / "index.html").read_text())
    assert {page.as_posix() for page in pages} | {"repository/CONTRIBUTING.html"} <= set(navigation)
    for page in tmp_path.rglob("*.html"):
        assert not re.findall(r'<(?!a )\w+ [^>]*(?:src|href)="(?:https?:)?//[^"]*', page.read_text()), page
    for sheet in tmp_path.rglob("*.css"):
        assert not re.findall(r"""(?:url\(|@import )["']?(?:https?:)?//""", sheet.read_text()), sheet


@pytest.mark.parametrize("link", ["absent.md", "index.md#absent", "../NOTES.md#absent"])
def test_a_broken_link_fails_the_build(link, tmp_path, caplog):
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    (tmp_path / "manual").symlink_to(ROOT / "manual")
    (tmp_path / "NOTES.md").write_text("# Notes\n")
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "index.md").write_text(f"# Index\n\n[A link]({link})\n")
    with pytest.raises(Abort):
        build(load_config(str(tmp_path / "mkdocs.yml")))
    assert "absent" in caplog.text
