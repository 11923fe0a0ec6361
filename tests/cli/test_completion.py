"""Completion in real shells, by an `edgezoo` that cannot import PyTorch or numpy."""

import os
import subprocess
import sys

import pytest

from edgezoo.core.shipped import shipped_checkpoints

SCRIPT = f"""#!{sys.executable}
import sys
sys.modules["torch"] = sys.modules["numpy"] = None
from edgezoo.cli import main
main()
"""
ASKING = {
    "bash": 'eval "$(edgezoo --show-completion)"; COMP_WORDS=({line}); COMP_CWORD=2; '
    '_edgezoo_completion edgezoo; echo "${{COMPREPLY[@]}}"',
    "zsh": 'compdef() {{ }}; _arguments() {{ echo "$@" }}; eval "$(edgezoo --show-completion)"; '
    "words=({line}); CURRENT=$#words; _edgezoo_completion",
    "fish": "edgezoo --show-completion | source; complete --do-complete '{line}'",
}


@pytest.fixture
def offered(program, tmp_path):
    (tmp_path / "edgezoo").write_text(SCRIPT)
    (tmp_path / "edgezoo").chmod(0o755)
    (tmp_path / "mine").mkdir()

    def ask(shell, line):
        own = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "HOME": str(tmp_path / "mine")}
        command = [program(shell), "-c", ASKING[shell].format(line=line)]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | own, text=True)

    return ask


@pytest.mark.parametrize("shell", ASKING)
def test_models_configs_and_paths_are_offered(offered, shell):
    found = offered(shell, "edgezoo train m")
    assert "multiscale-hindsight" in found and "mine/" in found and "esn-ae" not in found


def test_checkpoints_and_options_are_offered(offered):
    name = shipped_checkpoints()[0]
    assert name in offered("bash", f"edgezoo score {name[:3]}").split()
    assert offered("bash", "edgezoo score --sen").split() == ["--sensitivity"]
