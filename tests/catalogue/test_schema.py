import pytest
from jsonschema import Draft7Validator

from edgezoo import InputError
from edgezoo.catalogue.schema import config_schema
from edgezoo.core.shipped import CONFIGS, shipped_configs
from edgezoo.train.config import resolve
from edgezoo.train.yaml_text import parse, read_mapping
from edgezoo.zoo.registry import registered


@pytest.fixture(scope="module")
def validator():
    return Draft7Validator(config_schema())


def test_the_command_prints_a_schema_with_descriptions_and_shipped_defaults(cli):
    schema = cli("schema").json
    Draft7Validator.check_schema(schema)
    for name in registered():
        section = schema["definitions"][f"model.{name}"]
        defaults = {key: each["default"] for key, each in section["properties"].items() if key != "name"}
        assert defaults == resolve(name).model.model_dump(mode="json", exclude={"name"})
        assert section["description"]
    for name in ("data", "alarm", "trainer"):
        assert all(each["description"] for each in schema["properties"][name]["properties"].values())
    assert schema["properties"]["data"]["properties"]["screen"]["default"] == "all"


def test_every_shipped_config_is_valid_and_so_is_what_a_run_writes(validator):
    for name in shipped_configs():
        validator.validate(read_mapping(CONFIGS / f"{name}.yaml"))
        validator.validate(resolve(name).as_dict())


@pytest.mark.parametrize(
    "text",
    [
        "{model: esn-ae, threshold: max, alarm: false, data: null}",
        "{model: {span: 64}, threshold: {q: 0.99}, trainer: {accelerator: cpu}}",
        "model: {name: spectral, scorer: gru-ae}",
        "data: {train: a.csv, channels: [1, b], time: false, label: -1, missing: -999, normal: [true]}",
        "data: {interval: 50Hz, resample: 2, rows: [0, 400], separator: tab, decimal: comma, header: false}",
        "data: {kinds: {a: counter}, words: {b: [shut, open]}, name_column: device, sheet: 2}",
    ],
)
def test_short_forms_that_training_takes_are_valid(validator, text):
    resolve(parse(text, "test"))
    validator.validate(parse(text, "test"))


@pytest.mark.parametrize(
    "text",
    [
        "modle: esn-ae",
        "model: esn",
        "model: {name: esn}",
        "model: {name: esn-ae, windw: 8}",
        "model: {name: esn-ae, span: 64}",
        "model: {name: esn-ae, window: 0}",
        "model: {window: 8}",
        "model: {span: 100}",
        "model: {name: spectral, scorer: {name: esn-ae, windw: 4}}",
        "model: {name: spectral, scorer: rls-esn}",
        "threshold: {evry: month}",
        "threshold: {name: sigma, q: 0.9}",
        "threshold: {name: fixed}",
        "data: {chanels: [a]}",
        "data: {interval: soon}",
        "alarm: {hld: 3}",
        "trainer: {max_epoch: 3}",
    ],
)
def test_what_training_refuses_is_invalid(validator, text):
    with pytest.raises(InputError):
        resolve(parse(text, "test"))
    assert not validator.is_valid(parse(text, "test"))
