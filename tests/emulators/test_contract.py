"""What every emulator promises, whatever its method."""

import functools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import torchseis
from tests import synthetic
from tests.synthetic import INPUTS, OUTPUTS
from torchseis.emulators._registry import PRESETS
from torchseis.errors import ExtrapolationWarning

TABLE = synthetic.frame(56, repeated=8)
POINTS = pd.DataFrame({"sa": [0.2, 0.5, 1.0, 2.0], "stiffness": [1.2, 0.8, 1.0, 1.1]})
LEVELS = torch.tensor([0.02, 0.25, 0.5, 0.9], dtype=torch.float64)


@functools.cache
def fitted(name):
    return torchseis.fit(TABLE, INPUTS, OUTPUTS, model=name)


@pytest.fixture(params=list(PRESETS))
def model(request):
    return fitted(request.param)


def test_shapes(model):
    demand = model.predict(POINTS)
    assert isinstance(model, torch.nn.Module)
    assert isinstance(demand, torch.distributions.Distribution)
    assert (demand.batch_shape, demand.event_shape) == ((4,), (2,))
    assert demand.quantile([0.1, 0.5, 0.9]).shape == (4, 3, 2)
    assert demand.exceedance(0.02).numpy().dtype == np.float64
    assert demand.exceedance([0.02, 1.0]).shape == demand.aleatory_std.shape == (4, 2)
    assert demand.sample((5,)).shape == (5, 4, 2)
    assert demand.log_prob(demand.sample((3,))).shape == (3, 4)
    assert demand.collapse_probability.tolist() == [0.0] * 4
    assert model.predict(POINTS[:1]).quantile([0.5]).shape == (1, 1, 2)


def test_it_learns_the_distribution_and_is_validated(model):
    truth = synthetic.log_median(POINTS.sa, POINTS.stiffness)
    assert np.abs(model.predict(POINTS).median[:, 0].log().numpy() - truth).max() < 0.4
    scores = model.metrics["model"]["mean"]
    assert scores["q2"] > 0.75
    assert scores["coverage"] > 0.8
    assert model.metrics["cloud"]["mean"]["q2"] > 0.8


def test_cdf_quantiles_and_samples_agree(model):
    demand = model.predict(POINTS)
    quantiles = demand.quantile(LEVELS).transpose(0, 1)
    expected = LEVELS[:, None, None].expand(-1, 4, 2)
    torch.testing.assert_close(demand.cdf(quantiles), expected, atol=1e-7, rtol=0)
    torch.testing.assert_close(demand.exceedance(quantiles), 1 - expected, atol=1e-7, rtol=0)
    below = (demand.sample((1500,), seed=1)[:, None] <= quantiles).double().mean(0)
    assert ((below - expected).abs() < 4 * (expected * (1 - expected) / 1500).sqrt()).all()


def test_density_integrates_to_the_cdf(model):
    demand = model.predict(POINTS[2:3])
    low, middle, high = demand.quantile([1e-4, 0.3, 1 - 1e-4])[0].log()
    drift, accel = torch.linspace(low[0], middle[0], 40).exp(), torch.linspace(low[1], high[1], 60).exp()
    density = demand.log_prob(torch.cartesian_prod(drift, accel).double()[:, None]).exp().reshape(40, 60)
    assert torch.trapezoid(torch.trapezoid(density, accel), drift) == pytest.approx(0.3, abs=0.005)


def test_edps_are_correlated(model):
    draws = model.predict(POINTS[2:3]).sample((1000,), seed=0)[:, 0].log()
    assert 0.35 < torch.corrcoef(draws.T)[0, 1] < 0.9


def test_sampling_is_seeded(model):
    demand = model.predict(POINTS)
    assert torch.equal(demand.sample((3,), seed=4), demand.sample((3,), seed=4))
    assert not torch.equal(demand.sample((3,), seed=4), demand.sample((3,), seed=5))


def test_a_prediction_ignores_its_batch(model):
    together, alone = model.predict(pd.concat([TABLE[INPUTS]] * 4 + [POINTS])), model.predict(POINTS[3:])
    torch.testing.assert_close(together.quantile([0.9])[-1], alone.quantile([0.9])[0], rtol=1e-8, atol=0)
    torch.testing.assert_close(together.log_prob([0.04, 1.4])[-1], alone.log_prob([0.04, 1.4])[0], rtol=0, atol=1e-7)


def test_points_come_by_name_or_in_order(model):
    expected = model.predict(POINTS).exceedance(0.02)
    for points in (POINTS.to_numpy(), POINTS[INPUTS[::-1]], {"Stiffness": list(POINTS.stiffness), "sa": POINTS.sa}):
        assert torch.equal(model.predict(points).exceedance(0.02), expected)


def test_gradients_match_differences(model):
    def outputs(points):
        demand = model.predict(points)
        return demand.exceedance([0.02, 0.9]).sum(-1) + demand.quantile([0.8]).log().sum((1, 2))

    points, step = torch.tensor(POINTS.to_numpy(), requires_grad=True), torch.tensor([1e-6, 0], dtype=torch.float64)
    (gradient,) = torch.autograd.grad(outputs(points).sum(), points)
    difference = (outputs(points.detach() + step) - outputs(points.detach() - step)) / 2e-6
    torch.testing.assert_close(gradient[:, 0], difference, rtol=2e-3, atol=1e-4)


def test_extrapolation_is_flagged(model):
    with pytest.warns(ExtrapolationWarning, match="1 of 2 points .*sa"):
        demand = model.predict({"sa": [1.0, 30.0], "stiffness": 1.0})
    assert demand.extrapolated.tolist() == [False, True]
    assert demand.quantile([0.5]).isfinite().all()


def test_its_own_uncertainty_is_one_posterior(model):
    demand, z = model.predict(POINTS), model.schema.encode(torch.tensor(POINTS.to_numpy()))
    if demand.prediction.uncertainty is None:
        with pytest.raises(ValueError, match="no estimate of its own .* gp"):
            model.latents(0)
        return
    assert (demand.aleatory.marginal.variance < demand.marginal.variance).all()
    split, weights = demand.uncertainty, torch.arange(8.0).double().reshape(4, 2)
    for posterior, spread in zip(model.latents(1), (split.location, split.log_scale), strict=True):
        torch.testing.assert_close(posterior.variance(z), spread[:, 1].square(), rtol=1e-5, atol=1e-9)
        torch.testing.assert_close(posterior.covariance(z, z).diagonal(), posterior.variance(z), rtol=1e-5, atol=1e-9)
        expected = posterior.covariance(z[:3] + 0.1, z) @ weights
        torch.testing.assert_close(posterior.against(z, weights)(z[:3] + 0.1), expected, rtol=1e-5, atol=1e-8)


def test_a_refit_in_other_units_agrees_and_leaves_global_state(model):
    """The same seed gives the same emulator, whatever the units and the global generator."""
    factors = pd.Series({"sa": 9.80665, "stiffness": 1e8, "drift": 1000.0, "accel": 386.1})
    state = torch.manual_seed(123).get_state()
    other = torchseis.fit(TABLE * factors, INPUTS, OUTPUTS, model=model, folds=0)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_default_dtype() == torch.float32
    converted = other.predict(POINTS * factors[INPUTS]).quantile(LEVELS) / torch.tensor(factors[OUTPUTS].to_numpy())
    torch.testing.assert_close(converted, model.predict(POINTS).quantile(LEVELS), rtol=2e-3, atol=0)


def test_reloading_gives_the_same_predictions(model, tmp_path):
    model.save(tmp_path / "model.ckpt")
    loaded = torchseis.load(tmp_path / "model.ckpt")
    assert (loaded.name, loaded.schema, loaded.metrics) == (model.name, model.schema, model.metrics)
    assert torch.equal(loaded.predict(POINTS).sample((2,), seed=0), model.predict(POINTS).sample((2,), seed=0))


def test_a_new_process_needs_neither_lightning_nor_botorch(tmp_path):
    for name in PRESETS:
        fitted(name).save(tmp_path / f"{name}.ckpt")
    script = f"""
import sys, torch, torchseis
found = {{name: torchseis.load(name + ".ckpt").predict({POINTS.to_dict("list")}) for name in {list(PRESETS)}}}
torch.save({{name: demand.sample((2,), seed=0) for name, demand in found.items()}}, "samples.pt")
assert not {{"lightning", "pytorch_lightning", "botorch"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for name, samples in torch.load(tmp_path / "samples.pt").items():
        torch.testing.assert_close(samples, fitted(name).predict(POINTS).sample((2,), seed=0), rtol=1e-9, atol=0)


def test_one_edp_alone_is_as_it_is_among_all(model):
    points, column = torch.tensor(POINTS.to_numpy()), model.schema.outputs[1]
    alone, among = model.demand(points, [1]).select([column]), model(points)
    torch.testing.assert_close(alone.exceedance(0.5), among.exceedance(0.5)[:, 1:])
    torch.testing.assert_close(alone.aleatory.median, among.aleatory.median[:, 1:])
