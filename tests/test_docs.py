"""Runs every `sh` and `python` block of the README and the docs, page by page, as a reader would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edgezoo.train.runs import train_run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def default_run(pump_run, tmp_path_factory):
    return train_run(None, [pump_run.normal], out=tmp_path_factory.mktemp("docs") / "run").folder


# The example of a new model registers it, so it has a test of its own.
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page) and page.stem != "adding-a-model"],
    ids=lambda page: page.name,
)
def test_the_commands_on_a_page_run(cli, page, pump_run, default_run, tmp_path, program):
    shutil.copy(pump_run.normal, "pump.csv")
    shutil.copy(pump_run.faulty, "today.csv")
    if not re.search(r"edgezoo train .*--out runs/pump\b(?!-)", page.read_text()):
        shutil.copytree(default_run, "runs/pump")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["edgezoo"] and not set(words) & {"|", ">", "<", "&&"}:
                done = cli(*words[1:])  # In this process, which saves importing PyTorch for each line.
                assert done.code == 0, f"{line}\n{done.err}"
            elif words:
                for tool in {"cc", "cmake", "iverilog", "verilator", "yosys"} & set(words):
                    program(tool)
                path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
                subprocess.run(
                    ["bash", "-eo", "pipefail", "-c", line], check=True, env={**os.environ, "PATH": path}
                )


def test_commands_that_need_a_board_a_broker_or_a_cluster_at_least_parse(cli):
    text = "".join(re.findall(r"^```console\n(.*?)^```", "".join(map(Path.read_text, PAGES)), re.M | re.S))
    lines = re.findall(r"(?:^|[$|] +)edgezoo (.*)", text, re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        assert cli(*shlex.split(line), "--help").code == 0, line
    assert cli("select", "--max-flush", "1KB", "--help").code == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert not re.findall(r"<!-- (\S+) -->\s*<!-- /", text)
