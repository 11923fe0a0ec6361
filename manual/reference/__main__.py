"""Rewrites docs/reference/: python -m manual.reference"""

from manual.reference.contents import FOLDER, reference_pages

for name, text in reference_pages().items():
    (FOLDER / name).write_text(text)
