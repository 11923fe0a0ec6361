"""Runs the tutorial, and rewrites its output and its pictures: python -m manual.tutorial"""

import contextlib
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.browser import open_page
from manual.pages import run

DOCS = Path(__file__).parents[1] / "docs"
REPORT_SIZE = "1200,1330"


def main() -> None:
    page = DOCS / "tutorial.md"
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, real in reversed(list(run(text))):
            text = text[: block.span[0]] + real + text[block.span[1] :]
        open_page(Path("today.html"), f"--window-size={REPORT_SIZE}", f"--screenshot={folder}/report.png")
        for name in ("pump.png", "report.png"):
            picture = Image.open(name).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
            picture.save(DOCS / "images" / f"tutorial-{name}", optimize=True)
    page.write_text(text)


if __name__ == "__main__":
    main()
