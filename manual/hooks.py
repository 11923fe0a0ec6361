"""Hooks for MkDocs, which let the pages stay plain Markdown that reads in the repository.

The navigation is docs/index.md: each of its `##` headings is a section, with the pages that are linked below
it. A file outside docs/ joins the site when a page links to it.
"""

import logging
import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
"""The path in a link to another file."""

log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    docs = Path(config.docs_dir).resolve()
    unread = [Path(str(page.abs_src_path)).resolve() for page in files.documentation_pages()]
    while unread:
        page = unread.pop()
        for target in _targets(page, page.read_text()):
            if target.is_file() and (place := _place(target, docs)) not in files.src_uris:
                files.append(File.generated(config, place, abs_src_path=str(target)))
                unread += [target] if target.suffix == ".md" else []
    config.nav = _navigation(docs, [page.src_uri for page in files.documentation_pages()])
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Links lead from file to file in the repository, and here from place to place in the site."""
    docs, source = Path(config.docs_dir).resolve(), Path(str(page.file.abs_src_path)).resolve()

    def moved(link: re.Match[str]) -> str:
        if not (target := (source.parent / link[0]).resolve()).is_file():
            log.warning(f"{page.file.src_uri} links to {link[0]}, which is no file.")
            return link[0]
        return Path(os.path.relpath(_place(target, docs), Path(page.file.src_uri).parent)).as_posix()

    return LINK.sub(moved, markdown)


def _targets(page: Path, text: str) -> list[Path]:
    return [(page.parent / link).resolve() for link in LINK.findall(text)]


def _place(file: Path, docs: Path) -> str:
    if file.is_relative_to(docs):
        return file.relative_to(docs).as_posix()
    return (Path("repository") / file.relative_to(docs.parent)).as_posix()


def _navigation(docs: Path, pages: list[str]) -> list[object]:
    """A page is where the index first links to it. One that it leaves out goes under its folder's name."""
    index = docs / "index.md"
    unplaced = [page for page in pages if page != index.name]

    def take(text: str) -> list[str]:
        places = dict.fromkeys(_place(target, docs) for target in _targets(index, text))
        taken = [place for place in places if place in unplaced]
        unplaced[:] = [page for page in unplaced if page not in taken]
        return taken

    opening, *parts = re.split(r"^## (.+)$", index.read_text(), flags=re.MULTILINE)
    first = take(opening)
    sections = {title: take(text) for title, text in zip(parts[::2], parts[1::2], strict=True)}
    for page in unplaced:
        sections.setdefault(Path(page).parent.name.capitalize() or "More", []).append(page)
    return [{"Overview": index.name}, *first, *({title: each} for title, each in sections.items() if each)]
