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
        rows = [
            (
                [name for name in model["configs"] if name != model["name"]] or None,
                model["checkpoints"] or None,
            )
            for model in models
        ]
        table([("configs", "trained checkpoints"), *rows])

    report(describe_models(), as_json, describe)
