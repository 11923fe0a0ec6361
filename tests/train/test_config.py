import pytest

from edgezoo import InputError
from edgezoo.train import yaml_text
from edgezoo.train.config import resolve, shipped_configs


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"modle": "esn-ae"}, "no setting modle. Did you mean 'model'"),
        ({"model": "esn_ae"}, "no model 'esn_ae'. Did you mean 'esn-ae'"),
        ({"model": {"name": "esn-ae", "windw": 3}}, "no setting model.windw. Did you mean 'window'"),
        ({"model": {"name": "esn-ae", "window": 0}}, "model.window cannot be 0: it should be greater"),
        ({"model": {"name": "esn-ae", "window": 10**9}}, "model.window cannot be 1000000000"),
        ({"model": {"name": "lstm-ae", "window": 10, "frame": 3}}, "model.frame is 3, which does not divide"),
        ({"model": {"name": "lstm-ae", "window": 4, "stride": 5}}, "at most model.window, 4"),
        ({"threshold": "quantil"}, "Did you mean 'quantile'"),
        ({"threshold": {"name": "quantile", "q": 99}}, "threshold.q cannot be 99"),
        ({"trainer": {"acelerator": "cpu"}}, "Did you mean 'accelerator'"),
        ({"trainer": {"lr": "fast"}}, "trainer.lr cannot be 'fast'"),
        ({"data": {"lable": "x"}}, "Did you mean 'label'"),
        ({"data": "pump.csv"}, r"data: \{train: \[pump.csv\]\}"),
        ({"seed": -1}, "seed cannot be -1"),
        ("esn-aee", "Did you mean 'esn-ae'"),
        ("absent.yaml", "Check the path"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(config, message):
    with pytest.raises(InputError, match=message):
        resolve(config)


@pytest.mark.parametrize("name", shipped_configs())
def test_a_resolved_config_resolves_to_itself(name, tmp_path):
    (tmp_path / "config.yaml").write_text(yaml_text.dump(resolve(name).as_dict()))
    assert resolve(tmp_path / "config.yaml") == resolve(name)


def test_overrides_lie_over_the_file_and_that_over_the_models_defaults(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("data: {train: pump.csv}\nmodel: {name: rls-esn, units: 9}\ntrainer: {lr: 1e-2}\nseed: 3")
    config = resolve(path, {"model": {"smooth": 2}, "seed": 4})
    assert (config.model.units, config.model.smooth, config.seed, config.trainer.lr) == (9, 2, 4, 0.01)
    assert (config.model.ridge, config.threshold) == (
        resolve("rls-esn").model.ridge,
        resolve("rls-esn").threshold,
    )
    assert config.data.train == [str(tmp_path / "pump.csv")]


def test_another_name_drops_the_earlier_models_settings():
    assert resolve("rls-esn", {"model": "lstm-ae"}).model == resolve("lstm-ae").model


def test_set_values_mean_what_they_look_like():
    assignments = [
        "model=scvae",
        "model.window=8",
        "trainer.lr=1e-3",
        "data.channels=[NO, 007]",
        "data.rows=10:30",
    ]
    assert yaml_text.parse_assignments(
        [*assignments, "data.time_format=%d.%m.%Y", "data.time=false", "seed=1"]
    ) == {
        "model": {"name": "scvae", "window": 8},
        "trainer": {"lr": 0.001},
        "data": {"channels": ["NO", "007"], "rows": "10:30", "time_format": "%d.%m.%Y", "time": False},
        "seed": 1,
    }


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 8}]\n" for n in range(1, 10))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "line 2: seed is set twice"),
        ("model: {name: x", "not valid YAML on line 1"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("time,value\n1,2", "For a recording, use --data"),
        (LAUGHS, "too large"),
        ("a: &a [*a]", "too large"),
        ("a: " + "[" * 5000, "too large"),
        ("#" * 2**21, "too many"),
    ],
    ids=range(8),
)
def test_an_odd_file_is_refused(tmp_path, text, message):
    (tmp_path / "odd.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        resolve(tmp_path / "odd.yaml")
