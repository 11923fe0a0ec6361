import json


def command() -> None:
    """Print the JSON Schema of a config, for an editor."""
    from edgezoo.catalogue.schema import config_schema

    print(json.dumps(config_schema(), indent=2))
