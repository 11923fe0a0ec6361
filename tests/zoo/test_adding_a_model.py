import re
from pathlib import Path

from edgezoo.export.graph.lowering import LOWERINGS
from edgezoo.zoo import registry

DOCS = Path(__file__).parents[2] / "docs"


def test_the_example_passes_every_check(monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", registry.registered())  # A copy, so the example does not stay.
    define, check = re.findall(r"```python\n(.*?)```", (DOCS / "guides/own-model.md").read_text(), re.DOTALL)
    exec(define, {"__name__": "example"})
    assert "dense-ae" in registry.registered() and 'check_model("dense-ae")' in check
    exec(check, {})


def test_the_page_lists_the_functions_that_export_knows():
    page = (DOCS / "internals/exports.md").read_text()
    table = page.partition("## What export knows")[2].partition("\n## ")[0]
    cells = [line.split("|")[2] for line in table.splitlines() if line.startswith("|")]
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == set(LOWERINGS)
