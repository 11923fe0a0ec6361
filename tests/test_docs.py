"""Runs the code on every page as a reader would: the README, docs/ with its subfolders, and the few others.

What a page must do
-------------------
Put commands in an `sh` fence and Python in a `python` fence, at the left margin and with no prompt. They run
from top to bottom, in a folder of the page's own, and each must succeed. The Python blocks of a page share
their names. Each command has a shell of its own, so `cd` and variables do not carry over; a line that ends
with a backslash goes on in the next. Other fences are not run, and `console` fences are not allowed.

The folder starts with the files of `python -m edgezoo.demo.recordings`, as the tutorial leaves them, but with
only 3,000 rows in `pump.csv`. It also has each of these that the page's code names:

    runs/pump   the default detector, trained on pump.csv, unless the page has `train ... --out runs/pump`
    normal/     WAV files of a simulated bearing at two speeds
    weekly/     three WAV files of that bearing as it wears

A fence with a title, such as ```yaml title="mine.yaml", is saved as that file for the commands after it.

A command that cannot run here
------------------------------
End its line with one of the comments below. On a line of its own, the comment covers the rest of the block.
Such a command is not run, but its `edgezoo` part must still parse. Being slow is no reason: make it small.

    # needs a board             a serial port, or sensors
    # needs another computer    ssh, a Ray cluster, or an MQTT broker that is already running
    # needs the public data     a file of docs/results/datasets.md
    # needs the checkout        make, or pip install

Showing output
--------------
Put the line `<!-- output -->` directly above a `text` fence. It is then held to what the block before it
printed: the same words, and figures within 5%. `<!-- output, first 3 lines, figures vary -->` has the two
options, each of which may stand alone.

tests/test_packaging.py runs the tutorial, from real installs. manual/pages.py is the code that runs a page.
"""

import re
import shlex
import shutil
from collections import Counter
from pathlib import Path

import pytest

from edgezoo.demo import bearing, recordings
from edgezoo.train.runs import train_run
from manual.pages import agrees, blocks, check, commands

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), ROOT / "checkpoints/README.md", ROOT / "examples/README.md"]
PAGES = sorted([*PAGES, *(ROOT / "docs").rglob("*.md")])
NEEDS = {"a board", "another computer", "the public data", "the checkout"}
PROGRAMS = {"cc", "cmake", "iverilog", "openssl", "verilator", "yosys"}
# The example of a new model registers it, so it has a test of its own.
RUN_ELSEWHERE = {"own-model.md", "tutorial.md"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def fences(page, *languages):
    return [each for each in blocks(page.read_text()) if each.language in languages and not each.title]


@pytest.fixture(scope="module")
def default_run(pump_run, tmp_path_factory):
    return train_run(None, [pump_run.normal], out=tmp_path_factory.mktemp("docs") / "run").folder


@pytest.fixture
def run_page(pump_run, cli, program, request):
    def run(page):
        code = "".join(each.code for each in fences(page, "sh", "python"))
        for tool in PROGRAMS & set(code.split()):
            program(tool)
        recordings.main()
        shutil.copy(pump_run.normal, "pump.csv")
        if "runs/pump" in code and not re.search(r"edgezoo train .*--out runs/pump\b(?!-)", code):
            shutil.copytree(request.getfixturevalue("default_run"), "runs/pump")
        for seed, speed in enumerate(bearing.SPEEDS if "normal/" in code else ()):
            bearing.write_wav(bearing.vibration(8, speed, seed=seed), Path(f"normal/{speed:g}Hz.wav"))
        for week, damage in enumerate((0, 0.2, 0.8) if "weekly/" in code else (), 1):
            samples = bearing.vibration(3, bearing.SPEEDS[0], damage, seed=10 + week)
            bearing.write_wav(samples, Path(f"weekly/week-{week}.wav"))
        check(page)

    return run


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if fences(page, "sh", "python") and page.name not in RUN_ELSEWHERE],
    ids=name_of,
)
def test_the_commands_on_a_page_run(page, run_page):
    run_page(page)


def test_a_page_gets_its_files_and_fails_on_a_wrong_command_or_output(run_page, tmp_path):
    page = tmp_path / "page.md"
    text = (
        '```text title="a/note.txt"\n12 rows\n```\n'
        "```sh\nls pumps/1.csv normal/*.wav weekly/week-3.wav > list\nfalse  # needs a board\n"
        "cat a/note.txt\n# needs a board\nfalse\n```\n"
        "<!-- output -->\n```text\n12.1 rows\n```\n"
    )
    page.write_text(text)
    run_page(page)
    for old, new, message in [("12.1", "14", "but the output is"), ("  # needs a board", "", "exits with 1")]:
        page.write_text(text.replace(old, new))
        with pytest.raises(AssertionError, match=message):
            check(page)


def test_figures_may_vary_where_a_page_says_so_but_words_may_not():
    assert agrees("flash  1,200 bytes", "flash 90 bytes", figures_vary=True)
    assert not agrees("flash 1,200 bytes", "RAM 1,200 bytes", figures_vary=True)


def test_a_command_that_is_not_run_says_why_and_parses(cli):
    assert [name_of(page) for page in PAGES if fences(page, "console")] == []
    unrun = [each for page in PAGES for block in fences(page, "sh") for each in commands(block) if each.needs]
    assert {each.needs for each in unrun} <= NEEDS
    lines = [line for each in unrun for line in re.findall(r"(?:^|[$|] +)edgezoo ([^|]*)", each.line)]
    assert lines
    for line in lines:
        assert cli(*shlex.split(line, comments=True), "--help").code == 0, line
    assert cli("select", "--max-flush", "1KB", "--help").code == 2


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    assert not re.findall(r"<!-- (\S+) -->\s*<!-- /", text)
    assert len(re.findall(r"^ *```", text, re.MULTILINE)) == 2 * len(blocks(text)), (
        "A fence would not be run."
    )


def test_the_guides_stay_under_14_000_words_and_the_internals_under_6_000():
    words = Counter()
    for page in (ROOT / "docs").rglob("*.md"):
        folder = page.relative_to(ROOT / "docs").parts[0]
        part = folder if folder in ("reference", "results", "internals") else "guides"
        words[part] += len(page.read_text().split())
    assert 0 < words["guides"] < 14_000
    assert 0 < words["internals"] < 6_000
