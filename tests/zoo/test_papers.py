"""Each model against its paper: the parameter counts, and the equations restated in plain numpy."""

import numpy as np
import pytest
import torch
from scipy.signal import convolve2d, correlate2d
from scipy.special import expit
from scipy.stats import norm

import edgezoo
from edgezoo.checks.subject import signal
from edgezoo.export import export
from edgezoo.train.config import CONFIGS, resolve, shipped_configs
from edgezoo.train.yaml_text import read_mapping
from edgezoo.zoo.layers import RlsReadout, State, StatefulLayer
from edgezoo.zoo.layers.hotelling import AdaptiveHotelling
from edgezoo.zoo.network import build_model


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def built(config, channels=3, **settings):
    return build_model(resolve(config, {"model": settings}).model, channels).eval()


@pytest.mark.parametrize("config", [name for name in shipped_configs() if "-paper" in name])
def test_a_papers_config_takes_no_switch_from_its_models_default_config(config):
    settings, stated = resolve(config).model, read_mapping(CONFIGS / f"{config}.yaml")["model"]
    switches = {key: value for key, value in settings if isinstance(value, bool) and key not in stated}
    assert switches == {key: type(settings).model_fields[key].default for key in switches}


def weights_of(module):
    return {name: tensor.double().numpy() for name, tensor in module.state_dict().items()}


def error_of(model, window):
    with torch.no_grad():
        return model(torch.tensor(window[None], dtype=torch.float32), State.fresh(model, 1))[0].numpy()


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def dense(w, name, x):
    return x @ w[f"{name}.weight"].T + w[f"{name}.bias"]


def reservoir(w, name, inputs):
    states = [np.zeros(len(w[f"{name}.bias"]))]
    for u in inputs:
        drive = w[f"{name}.input_weight"] @ u + w[f"{name}.recurrent_weight"] @ states[-1]
        states.append(np.tanh(drive + w[f"{name}.bias"]))
    return np.array(states[1:])


def gated(w, name, inputs, cell):
    h = c = np.zeros(w[f"{name}.weight_hh_l0"].shape[1])
    states = []
    for x in inputs:
        fed = w[f"{name}.weight_ih_l0"] @ x + w[f"{name}.bias_ih_l0"]
        back = w[f"{name}.weight_hh_l0"] @ h + w[f"{name}.bias_hh_l0"]
        if cell == "lstm":
            i, f, g, o = np.split(fed + back, 4)
            c = expit(f) * c + expit(i) * np.tanh(g)
            h = expit(o) * np.tanh(c)
        else:
            reset, keep, _ = np.split(expit(fed + back), 3)
            h = keep * h + (1 - keep) * np.tanh(np.split(fed, 3)[2] + reset * np.split(back, 3)[2])
        states.append(h)
    return np.array(states)


def block(w, name, images, mode="same", transposed=False):
    """A convolution, batch normalisation and ReLU on [filters, height, width]."""
    kernels, slide = w[f"{name}.0.weight"], correlate2d
    if transposed:
        kernels, slide = kernels.swapaxes(0, 1), convolve2d
    x = np.array([sum(slide(*pair, mode) for pair in zip(images, each, strict=True)) for each in kernels])
    keys = ("0.bias", "1.running_mean", "1.running_var", "1.weight", "1.bias")
    bias, mean, variance, gain, offset = (w[f"{name}.{key}"][:, None, None] for key in keys)
    return np.maximum(gain * (x + bias - mean) / np.sqrt(variance + 1e-5) + offset, 0)


def fire(w, name, images, transposed=False):
    squeezed = block(w, f"{name}.squeeze", images, transposed=transposed)
    parts = [block(w, f"{name}.{part}", squeezed, transposed=transposed) for part in ("narrow", "wide")]
    return np.concatenate(parts)


@pytest.mark.parametrize(
    ("config", "channels", "count"),
    [
        ("vanilla-esn-ae-paper", 1, 30_200),
        ("esn-ae-paper", 1, 50_350),
        ("esn-ae-paper-ecg200", 1, 89_246),
        ("esn-ae-paper-ecg200-by-position", 1, 89_246),
        ("lstm-ae-paper", 1, 170_900 + 800),  # PyTorch's LSTM has a second bias.
        ("gru-ae-paper", 1, 131_300),
        ("cnn-vae-paper", 5, 1_392_905),
        ("scvae-paper", 5, 1_045_753),
        ("os-elm-paper", 28, 9_408 // 4),  # Table 2's memory, in 32-bit words.
        ("rls-esn-paper", 28, 12_544 // 4),
    ],
)
def test_parameter_counts_are_the_papers(config, channels, count):
    layers = [
        each for each in built(config, channels).modules() if not isinstance(each, torch.nn.BatchNorm2d)
    ]
    assert sum(weight.numel() for layer in layers for weight in layer.parameters(recurse=False)) == count


@pytest.mark.parametrize("frame", [1, 4, 12])
def test_esn_ae_is_equation_6(frame):
    model, x = built("esn-ae-paper", window=12, frame=frame, units=20, code=5), noise(12, 3)
    w = weights_of(model)
    code = np.tanh(dense(w, "code", reservoir(w, "encoder", x.reshape(-1, 3 * frame))))
    output = np.tanh(dense(w, "readout", reservoir(w, "decoder", code)))
    np.testing.assert_allclose(error_of(model, x), (x - output.reshape(x.shape)) ** 2, atol=1e-5)


@torch.no_grad()
def test_vanilla_esn_ae_is_ridge_regression_on_its_states():
    model, rows = built("vanilla-esn-ae", window=8, frame=2, units=10, ridge=1e-3), noise(60, 3)
    model.solve([torch.tensor(rows, dtype=torch.float32)])
    frames = [rows[at : at + 8].reshape(4, 6) for at in range(53)]
    states = np.vstack([reservoir(weights_of(model), "reservoir", each) for each in frames])
    design = np.column_stack([states, np.ones(len(states))])
    penalty = np.sqrt(1e-3 * len(states)) * np.eye(10, 11)
    readout = np.linalg.lstsq(np.vstack([design, penalty]), np.vstack([*frames, np.zeros((10, 6))]))[0]
    expected = (frames[0] - design[:4] @ readout) ** 2
    np.testing.assert_allclose(error_of(model, rows[:8]), expected.reshape(8, 3), atol=1e-5)


@pytest.mark.parametrize("cell", ["lstm", "gru"])
def test_a_recurrent_autoencoder_decodes_the_encoders_last_state(cell):
    model, x = built(f"{cell}-ae", window=12, frame=3, units=5), noise(12, 3)
    w = weights_of(model)
    code = gated(w, "encoder", x.reshape(4, 9), cell)[-1]
    output = dense(w, "readout", gated(w, "decoder", [code] * 4, cell))
    np.testing.assert_allclose(error_of(model, x), (x - output.reshape(x.shape)) ** 2, atol=1e-5)


@pytest.mark.parametrize(("smooth", "stride", "scored"), [(1, 1, 1), (4, 1, 4), (1, 5, 5), (99, 1, 11)])
def test_the_lstm_forecasts_each_row_from_the_rows_before_it(smooth, stride, scored):
    model, x = built("lstm-forecaster", window=12, smooth=smooth, stride=stride), noise(12, 3)
    w = weights_of(model)
    misses = (x[1:] - dense(w, "readout", gated(w, "lstm", x[:-1], "lstm"))) ** 2
    error = error_of(model, x)
    assert not error[:-scored].any()
    np.testing.assert_allclose(error.mean(axis=0), misses[-scored:].mean(axis=0), rtol=1e-5)


def cnn_features(w, x):
    images = x[None]
    for at, mode in enumerate(["same", "same", "same", "valid"]):
        images = block(w, f"encoder.{at}", images, mode)
    encoded = images.ravel()
    images = dense(w, "code_mean", encoded)[:, None, None]
    for at, mode in enumerate(["same", "same", "full", "full", "full"], 1):
        images = block(w, f"decoder.{at}", images, mode, transposed=True)
    return encoded, images.ravel()


def squeezed_features(w, x):
    encoded = fire(w, "encoder", x[None]).ravel()
    return encoded, fire(w, "decoder.1", dense(w, "code_mean", encoded).reshape(1, 3, 3), True).ravel()


@pytest.mark.parametrize(("name", "features"), [("cnn-vae", cnn_features), ("scvae", squeezed_features)])
@torch.no_grad()
def test_a_vae_scores_the_reconstruction_probability_and_trains_on_the_elbo(name, features):
    model, x = built(name, 4, window=6, latent=9, min_variance=0.02), noise(6, 4)
    for _ in range(30):  # Gives batch normalisation statistics of its own.
        model.train().loss(torch.randn(8, 6, 4))
    w = weights_of(model.eval())
    encoded, decoded = features(w, x)
    variance = 0.02 * (4 / 0.02) ** expit(dense(w, "spread", decoded))
    likelihood = norm.logpdf(x.ravel(), dense(w, "mean", decoded), np.sqrt(variance))
    surprise = norm.logpdf(0, 0, np.sqrt(0.02)) - likelihood
    np.testing.assert_allclose(error_of(model, x).ravel(), surprise, rtol=1e-4)

    mean, spread = dense(w, "code_mean", encoded), np.exp(dense(w, "code_log_variance", encoded))
    divergence = (mean**2 + spread - np.log(spread) - 1).sum() / 2
    loss = model.loss(torch.tensor(x[None], dtype=torch.float32))
    assert float(loss) == pytest.approx((surprise.sum() + divergence) / x.size, rel=1e-4)


@pytest.mark.parametrize("name", ["cnn-vae", "scvae"])
@torch.no_grad()
def test_a_vae_with_draws_averages_the_error_over_codes_about_the_mean(name):
    sampled, x = built(name, 4, window=6, latent=9, draws=4), noise(6, 4)
    for _ in range(30):
        sampled.train().loss(torch.randn(8, 6, 4))
    weights, plain = sampled.eval().state_dict(), built(name, 4, window=6, latent=9)
    draws = weights.pop("noise")
    assert torch.equal(draws[:2], -draws[2:])
    deviation = (
        sampled.code_log_variance(sampled.encoder(torch.tensor(x).float()[None, None]).ravel()).exp() ** 0.5
    )
    errors = []
    for draw in draws:  # The same weights without draws, and with the code's mean moved there.
        plain.load_state_dict({**weights, "code_mean.bias": weights["code_mean.bias"] + draw * deviation})
        errors.append(error_of(plain, x))
    assert not np.allclose(errors[0], errors[1], rtol=1e-3)
    np.testing.assert_allclose(error_of(sampled, x), np.mean(errors, axis=0), rtol=1e-5)


def test_a_vaes_draws_are_saved_and_exported(tmp_path):
    detector = edgezoo.fit(signal(300), "scvae", model={"draws": 2}, trainer={"max_epochs": 1}, seed=1)
    detector.save(tmp_path / "d.safetensors")
    export(detector, tmp_path / "d.onnx")
    for name in ("d.safetensors", "d.onnx"):
        found = edgezoo.load(tmp_path / name).score(signal(40)).score
        np.testing.assert_allclose(found, detector.score(signal(40)).score, rtol=1e-4)


@pytest.mark.parametrize("config", ["rls-esn-paper", "os-elm-paper"])
@torch.no_grad()
def test_an_online_forecaster_is_equations_1_and_3(config):
    model, rows = built(config, units=6, input_scale=2, forgetting=0.98), noise(400, 3).astype(np.float32)
    model.solve([torch.from_numpy(rows[:100])])
    w, expected = weights_of(model), []
    alpha, gamma = w["hidden.weight"][:, :3], np.zeros((6, 6))
    delta = getattr(model.settings, "leak", 1)
    if config == "rls-esn-paper":  # Takes equation 2's one matrix apart.
        alpha, gamma = alpha / delta, (w["hidden.weight"][:, 3:] - (1 - delta) * np.eye(6)) / delta
        assert np.abs(np.linalg.eigvals(gamma)).max() == pytest.approx(0.9, abs=1e-3)
    beta, p, h = w["readout.weight"].T, w["readout.root"] @ w["readout.root"].T, np.zeros(6)
    for x in rows[100:]:
        expected.append((x - h @ beta) ** 2)
        p = p / 0.98
        p = p - np.outer(p @ h, h @ p) / (1 + h @ p @ h)
        beta = beta + np.outer(p @ h, x - h @ beta)
        h = np.tanh((1 - delta) * h + delta * (alpha @ x + gamma @ h))
    state = State.fresh(model, 300)
    state.learn.fill_(1)
    error = model(torch.from_numpy(rows[100:, None]), state)[:, 0]
    np.testing.assert_allclose(error, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("scan", [RlsReadout.scan, StatefulLayer.scan])
@pytest.mark.parametrize("forgetting", [1, 0.99])
@torch.no_grad()
def test_rls_reaches_the_batch_least_squares_solution(scan, forgetting):
    features, targets = torch.randn(300, 5), torch.randn(300, 2)
    readout = RlsReadout(5, 2, forgetting, ridge=1e-3)
    readout.solve([(features[:20], targets[:20]), (features[20:50], targets[20:50])])
    _, (weight, _) = scan(readout, (features[50:], targets[50:]), readout.initial(), torch.ones(250))
    fade = np.sqrt(forgetting ** np.arange(299.0, -1, -1))[:, None]
    expected = np.linalg.lstsq(fade * features.numpy(), fade * targets.numpy())[0]
    np.testing.assert_allclose(weight.T, expected, atol=1e-4)


@pytest.mark.parametrize("scan", [AdaptiveHotelling.scan, StatefulLayer.scan])
@pytest.mark.parametrize("r", [1, 0.9999, 0.99])
def test_hotelling_is_algorithm_1(scan, r):
    losses, expected = noise(400) ** 2, []
    count = mean = variance = 0
    for loss in losses:
        expected.append(max(loss - mean, 0) ** 2 / variance if variance > 0 else np.nan)
        faded, previous = r * count, mean
        count = faded + 1
        mean = (faded * previous + loss) / count
        variance = (faded * (variance + previous**2) + loss**2) / count - mean**2
    test = AdaptiveHotelling(r, None, tighten=True)
    test.calibrate(losses[:100])
    scores, _ = scan(test, (torch.tensor(losses[100:]).float(),), test.initial(), torch.ones(300))
    np.testing.assert_allclose(scores, expected[100:], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["esn-ae", "vanilla-esn-ae", "rls-esn", "os-elm"])
def test_training_changes_the_trained_layers_and_no_reservoir(name):
    before = weights_of(built(name))
    after = weights_of(edgezoo.fit(signal(300), name, seed=0, trainer={"max_epochs": 2}).model)
    changed = {key for key in before if not np.array_equal(before[key], after[key])}
    assert changed == {key for key in before if key.startswith(("code.", "readout."))}
    assert set(before) > changed
