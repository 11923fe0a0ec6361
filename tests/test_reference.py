"""The reference is fresh and whole, and the docstrings behind it are true."""

import doctest
import inspect
import re

import pytest

from edgezoo.zoo.registry import registered
from manual.reference.contents import FOLDER, reference_pages
from manual.reference.docstrings import PUBLIC_NAMES, public_names

NAMES = [each for each in public_names() if not inspect.ismodule(each.thing)]
EVERYTHING = {
    **{each.name: each for each in {each.thing: each for each in reversed(NAMES)}.values()},
    **{f"{member.home.__name__}.{member.name}": member for each in NAMES for member in each.members},
}
# Users never call these classes: fit, load, score and the like return them, and raise the errors.
NOT_CALLED = {"Artifact", "Detector", "Event", "Result", "Scorer", "Stream", "Verdict"}
NOT_CALLED |= {"CheckError", "EdgezooWarning", "InputError", "StatefulLayer"}
WITH_EXAMPLES = [name for name, each in EVERYTHING.items() if "Example" in each.sections]


def test_the_reference_is_fresh():
    on_disk = {path.name: path.read_text() for path in FOLDER.iterdir()}
    fresh = reference_pages()
    stale = sorted(name for name in on_disk | fresh if on_disk.get(name) != fresh.get(name))
    assert not stale, "Run `make reference` (python -m manual.reference), and commit docs/reference/."


def test_the_reference_has_every_option_and_config_key():
    commands, config = ((FOLDER / name).read_text() for name in ("commands.md", "config.md"))
    for line in PUBLIC_NAMES.read_text().splitlines():
        if line.startswith("$"):
            name = " ".join(word for word in line.split() if word.isalpha() and word.islower())
            section = commands.partition(f"# `{name}`\n")[2].partition("\n#")[0]
            assert section and all(option in section for option in re.findall(r"--\S+", line)), line
        elif ": " in line:
            title, keys = (part.split() for part in line.split(": "))
            section = config.partition(f"# `{title[-1]}`\n")[2].partition("\n#")[0]
            assert all(f"`{title[0]}.{key}`" in section for key in keys if key != "name"), line


def test_the_reference_has_every_name_that_a_header_can_have():
    template = (FOLDER.parents[1] / "export/backends/c/templates/detector.h.j2").read_text()
    template = re.sub(r"/\* Private parts.*?\} \{\{ name \}\}_t;", "", template, flags=re.DOTALL)
    page = (FOLDER / "c.md").read_text()
    names = {name.lower() for name in re.findall(r"(?<!_)\{\{ name \}\}(_\w+)", template, re.IGNORECASE)}
    assert len(names) > 25
    assert names - {name.lower() for name in re.findall(r"\bpump(_\w+)", page, re.IGNORECASE)} == set()


def test_every_public_name_is_described_with_its_arguments():
    wrong = [name for name, each in EVERYTHING.items() if not each.sections[""]]
    for name, each in EVERYTHING.items():
        if each.thing is None or name.rpartition(".")[2] in NOT_CALLED:
            continue
        taken = set(inspect.signature(each.thing).parameters) - {"self"}
        described = {key.lstrip("*") for key in each.entries("Args")}
        fields = {member.name for member in each.members if member.thing is None}
        if hasattr(each.thing, "model_fields"):
            fields |= {key for key, field in each.thing.model_fields.items() if field.description}
        missing = {key for key in taken - described - fields if not key.startswith("_")}
        if missing or described - taken:
            wrong.append(f"{name}: {missing or described - taken}")
    assert not wrong


def test_every_public_function_and_class_that_users_call_has_an_example():
    wanted = {name for name, each in EVERYTHING.items() if each.home is None}
    errors = {name for name in wanted if name.endswith(("Error", "Warning")) and name.count(".") == 1}
    slow = {"edgezoo.checks.check_model"}  # tests/zoo/test_adding_a_model.py runs the guide's example.
    assert wanted - errors - set(WITH_EXAMPLES) == slow


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("edgezoo.zoo.registry._MODELS", registered())  # An example may add one.
    example = doctest.DocTestParser().get_doctest(
        EVERYTHING[name].docstring, {"__name__": "example"}, name, None, 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
