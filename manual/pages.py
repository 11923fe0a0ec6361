"""Reads the code on a page, and runs it as a reader would. tests/test_docs.py states the rules for a page.

`python manual/pages.py PAGE` runs one in the current folder, and fails if the output that it shows is wrong.
It imports nothing else from the checkout, so that it can try an installed edgezoo.
"""

import contextlib
import io
import math
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

_FENCE = re.compile(
    r"^(?:<!-- (?P<output>output.*) -->\n)?```(?P<language>\w*)(?: title=\"(?P<title>.+)\")?\n"
    r"(?P<code>(?s:.*?))^```$",
    re.MULTILINE,
)
_NEEDS = re.compile(r"(?:^|\s)# needs (.+)$")
_TIME = re.compile(r"\d\d:\d\d:\d\d")
_NUMBER = re.compile(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)*(?:e-?\d+)?")
TOLERANCE = 0.05
"""How far a shown figure may be from the real one, since processors and libraries round differently."""


class Block(NamedTuple):
    language: str
    code: str
    title: str | None
    """The name of the file that it shows."""
    output: str | None
    """The comment that marks it as what the block before it printed."""
    span: tuple[int, int]
    """Where its code is on the page."""


class Command(NamedTuple):
    line: str
    needs: str | None
    """What it cannot run without."""


def blocks(text: str) -> list[Block]:
    return [
        Block(found["language"], found["code"], found["title"], found["output"], found.span("code"))
        for found in _FENCE.finditer(text)
    ]


def commands(block: Block) -> Iterator[Command]:
    all_need = None
    for line in block.code.replace("\\\n", "").splitlines():
        needs = found[1] if (found := _NEEDS.search(line)) else None
        if shlex.split(line, comments=True):
            yield Command(line, needs or all_need)
        else:
            all_need = needs or all_need


def run(text: str) -> Iterator[tuple[Block, str]]:
    """Run a page in the current folder. It yields each block of shown output with the real output."""
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = ""
    for block in blocks(text):
        if block.output:
            first = re.search(r"first (\d+) lines", block.output)
            yield block, "".join(printed.splitlines(keepends=True)[: first and int(first[1])])
        elif block.title:
            Path(block.title).parent.mkdir(parents=True, exist_ok=True)
            Path(block.title).write_text(block.code)
        elif block.language == "python":
            with _captured() as output:
                exec(compile(block.code, "the page", "exec"), names)
            printed = output.getvalue().decode()
        elif block.language == "sh":
            printed = "".join(_run_command(each.line) for each in commands(block) if not each.needs)


def check(page: Path) -> None:
    for block, real in run(page.read_text()):
        if not agrees(block.code, real, figures_vary="figures vary" in str(block.output)):
            raise AssertionError(
                f"{page.name} shows\n{block.code}but the output is\n{real}"
                "`make tutorial` rewrites the tutorial's output."
            )


def agrees(shown: str, real: str, figures_vary: bool = False) -> bool:
    """Whether the words are the same, and the figures nearly so. Times of day are not compared."""
    shown, real = _TIME.sub("", shown), _TIME.sub("", real)
    if _NUMBER.sub("0", shown).split() != _NUMBER.sub("0", real).split():
        return False
    figures = ([float(each.replace(",", "")) for each in _NUMBER.findall(text)] for text in (shown, real))
    return figures_vary or all(math.isclose(*pair, rel_tol=TOLERANCE) for pair in zip(*figures, strict=True))


@contextlib.contextmanager
def _captured() -> Iterator[io.BytesIO]:
    """Both streams in the order in which they were written, as on a terminal."""
    output = io.BytesIO()
    stream = io.TextIOWrapper(output, "utf-8", write_through=True)
    try:
        with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
            yield output
    finally:
        stream.detach()


def _run_command(line: str) -> str:
    words = shlex.split(line, comments=True)
    if words[0] == "edgezoo" and not set(words) & {"|", ">", "<", "&&"}:
        code, printed = _run_edgezoo(words[1:])
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", line],
            env={**os.environ, "PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        code, printed = done.returncode, done.stdout
    if code:
        raise AssertionError(f"`{line}` exits with {code}:\n{printed}")
    return printed


def _run_edgezoo(arguments: list[str]) -> tuple[Any, str]:
    """In this process, which saves importing PyTorch for each line."""
    from edgezoo.cli import main

    code: Any = 0
    with _captured() as output:
        try:
            main(arguments)
        except SystemExit as stop:
            code = stop.code
    return code, output.getvalue().decode()


if __name__ == "__main__":
    check(Path(sys.argv[1]))
