import json
import os
import subprocess
import sys

import pytest

from edgezoo.catalogue.declarations import NotPlain, declared_models
from edgezoo.catalogue.listing import describe_models
from edgezoo.zoo import registry

WITHOUT_TORCH = "import sys; sys.modules['torch'] = None; from edgezoo.cli import main; main()"
PLUGIN = '''
from edgezoo import zoo

@zoo.register
class Mine(zoo.Model):
    """My own model.

    More about it.
    """

    name = "mine"
'''


@pytest.fixture
def package(tmp_path):
    """An installed package that adds a model."""
    files = {
        "own/__init__.py": "import torch\n",
        "own/dense.py": PLUGIN,
        "own-1.dist-info/METADATA": "Name: own\nVersion: 1\n",
        "own-1.dist-info/entry_points.txt": "[edgezoo.models]\nmine = own.dense\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_the_list_without_pytorch_is_that_of_the_classes_themselves(package):
    path = os.pathsep.join([str(package), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-c", WITHOUT_TORCH, "models", "--json"]
    listed = json.loads(subprocess.check_output(command, env={**os.environ, "PYTHONPATH": path}))
    (mine,) = [model for model in listed if model["name"] == "mine"]
    assert (mine["summary"], mine["settings"]) == ("My own model.", {})
    listed.remove(mine)
    assert registry.registered()  # With the registry imported, the list comes from the classes.
    assert json.dumps(listed) == json.dumps(describe_models())


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("dense.py", PLUGIN.replace('"mine"', '"MINE".lower()')),
        ("dense.py", PLUGIN.replace('"mine"', '"esn-ae"')),
        ("dense.py", PLUGIN + "zoo.register(make_another())"),
        ("dense.py", "from elsewhere import Mine"),
        ("more.py", PLUGIN),
    ],
    ids=["computed name", "taken name", "call", "import", "other module"],
)
def test_a_package_that_must_be_run_is_not_guessed_at(package, monkeypatch, file, text):
    monkeypatch.syspath_prepend(package)
    assert "mine" in declared_models()
    (package / "own" / file).write_text(text)
    with pytest.raises(NotPlain):
        declared_models()
