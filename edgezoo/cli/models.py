from edgezoo.cli.options import AsJson
from edgezoo.cli.output import report, table


def command(as_json: AsJson = False) -> None:
    """List the models in the zoo."""
    from edgezoo.train.catalogue import describe_models

    def describe(models: list[dict[str, object]]) -> None:
        rows = [(model["name"], model["configs"], model["summary"]) for model in models]
        table([("model", "configs", ""), *rows])

    report(describe_models(), as_json, describe)
