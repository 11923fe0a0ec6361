"""The generated C, from the comments of headers that export writes.

The detectors are those that a release stored for the tests, so the figures in the comments never move.
"""

import re
import tarfile
import tempfile
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from edgezoo.export.backends.c.folder import write
from edgezoo.export.graph.capture import capture
from edgezoo.export.job import Job
from edgezoo.export.verify.probes import self_test_rows
from edgezoo.export.verify.quantized import quantized_graph
from edgezoo.loading import load_detector
from manual.reference.markdown import fence, prose

STORED = Path(__file__).parents[2] / "tests" / "released" / "47cda95" / "files.tar.xz"
OPENING = """\
`edgezoo export --format c` writes a header whose comments describe your own detector. This page has those of
two example detectors, so **its figures are examples**. Both are named `pump`; your names begin with that of
the folder, or with `--name`."""
BENCH_NAMES = ("ez_bench_board", "ez_bench_poll", "EZ_BENCH_STACK")

_COMMENT = re.compile(r"/\*(.*?)\*/\n", re.DOTALL)
_DECLARED = re.compile(
    r"^(?:#define (\w+)|\} (\w+);|(?!typedef)\w[\w *]*?(\w+)[(\[])",
    re.MULTILINE,
)


def page() -> list[str]:
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(STORED) as archive:
        archive.extractall(scratch, filter="data")
        usual = _exported(Path(scratch, "runs", "multiscale"), "float32")
        integer = _exported(Path(scratch, "runs", "spectral"), "q20")
        header, other = ((folder / "pump.h").read_text() for folder in (usual, integer))
        bench = (usual / "examples" / "bench" / "serial-bench.h").read_text()
    common = _names(_interface(header))
    return [
        "# The generated C",
        OPENING,
        "## Every detector",
        *_text(_COMMENT.findall(header)[0]),
        *_entries(_interface(header), set(common)),
        "### `PUMP_NO_TEACHING`, `PUMP_TEACHING`",
        "Teaching is `pump_learn`, `pump_mark_harmless` and `pump_forget`. This note opens the header:",
        *_text(next(each for each in _COMMENT.findall(header) if "PUMP_TEACHING" in each)),
        "## Blocks of samples, and integers",
        "The names with `push` or `block` are there for vibration and sound. The others are there with "
        "`--precision q20`.",
        *_entries(_interface(other), set(_names(_interface(other))) - set(common)),
        "## The bench program",
        "This is in `examples/bench/serial-bench.h`.",
        *_text(_COMMENT.findall(bench)[0])[:1],
        *_entries(bench, set(BENCH_NAMES)),
    ]


def _exported(run: Path, precision: str) -> Path:
    """As `export` writes it, but without the checks, which take most of the time."""
    detector, folder = load_detector(run), run / "pump"
    graph, normal = replace(capture(detector), spec=detector.teachable_spec), list(detector.held_out)
    graph = graph if precision == "float32" else quantized_graph(graph, precision, normal)
    folder.mkdir()
    write(Job(graph, "pump", normal, self_test_rows(detector, normal), {}), folder)
    return folder


def _interface(header: str) -> str:
    """The declarations, without what is private."""
    text = header[header.index("#define PUMP_CHANNELS") : header.rindex("#ifdef __cplusplus")]
    text = re.sub(r"/\* Private parts.*?\n\n", "", text, flags=re.DOTALL)
    text = re.sub(r"/\* Defining PUMP_NO_TEACHING.*\n", "", text)  # It has an entry of its own.
    return re.sub(r"typedef struct \{.*?\} pump_t;", "typedef struct {\n    ...\n} pump_t;", text, flags=re.S)


def _names(code: str) -> list[str]:
    return ["".join(groups) for groups in _DECLARED.findall(code)]


def _entries(code: str, wanted: set[str]) -> Iterator[str]:
    """A paragraph of the header is an entry: its opening comments are the text, and the rest is shown."""
    for paragraph in re.sub(r"^#(ifndef|endif).*\n", "", code, flags=re.MULTILINE).split("\n\n"):
        text, paragraph = [], paragraph.strip() + "\n"
        while comment := _COMMENT.match(paragraph):
            text += _text(comment[1])
            paragraph = paragraph[comment.end() :]
        if names := [name for name in _names(paragraph) if name in wanted]:
            yield f"### {', '.join(f'`{name}`' for name in names)}"
            yield fence("c", paragraph.partition("\n{\n")[0].strip())
            yield from text


def _text(comment: str) -> list[str]:
    """Indented lines keep their layout."""
    lines = re.sub(r"^ \*( |$)|\A ", "", comment, flags=re.MULTILINE)
    parts = [each for each in re.split(r"((?:^  .*\n)+)|^\n", lines, flags=re.M) if each and each.strip()]
    return [
        fence("text", textwrap.dedent(each).rstrip()) if each.startswith("  ") else prose(each)
        for each in parts
    ]
