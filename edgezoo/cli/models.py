from typing import Any

from edgezoo.cli.shared.options import AsJson
from edgezoo.cli.shared.output import report, say, table


def command(as_json: AsJson = False) -> None:
    """List the models in the zoo."""
    from edgezoo.catalogue.listing import describe_models

    def describe(models: list[dict[str, Any]]) -> None:
        table([(model["name"], model["summary"]) for model in models])
        say()
        say("A model's name is also that of its default config. These ship too:")
        for model in models:
            if others := [name for name in model["configs"] if name != model["name"]]:
                say(f"  {', '.join(others)}")
        say()
        say("Trained checkpoints, which load by name, and what they expect:")
        readers: dict[str, list[str]] = {}
        for model in models:
            for name, expected in model["checkpoint_inputs"].items():
                readers.setdefault(expected, []).append(name)
        for expected, names in readers.items():
            say(f"  {', '.join(names)}")
            say(f"      {expected}")

    report(describe_models(), as_json, describe)
