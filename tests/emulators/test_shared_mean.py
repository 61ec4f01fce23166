"""The mean that the default emulator's EDPs share."""

import numpy as np
import pandas as pd
import pytest
import torch

import torchseis
from torchseis.emulators import Auto, packed, unpacked
from torchseis.emulators._checkpoint import digest
from torchseis.emulators.auto._emulator import _latent
from torchseis.emulators.auto._shared_mean import SharedMean
from torchseis.training._table import read_runs

RNG = np.random.default_rng(0)
X = RNG.standard_normal((200, 5))
DIRECTION = np.array([1, -1, 1, 0, 0]) / 3**0.5
Y = np.sin(1.5 * X @ DIRECTION)[:, None] * [0.5, 0, -0.5] + X[:, 3:4] + RNG.normal(0, 0.3, (200, 1))
Y += RNG.normal(0, 0.05, Y.shape)
TABLE = pd.DataFrame(np.exp(np.c_[X, Y]), columns=list("abcdexyz")).assign(twice=lambda table: 100 * table.x)
RUNS = read_runs(TABLE, list("abcde"), ["x", "y", "z", "twice"])


@pytest.fixture(scope="module")
def model():
    return Auto(steps=3).prepare(RUNS, dependence="none").train_stages()


def test_it_finds_the_combination_of_inputs_that_matters(model):
    leading = torch.linalg.svd(model.shared_mean.rates).U[:, 0].numpy()
    assert abs(leading @ DIRECTION) > 0.95
    assert model.shared_mean.share > 0.2


def test_its_held_out_means_are_those_of_a_solve_without_the_run():
    shared = SharedMean(RUNS)
    shared.rates.copy_(0.3 * torch.eye(5))
    y, root = RUNS.y[:, :1], torch.linspace(0.5, 1.5, 200).double()[:, None]
    weights, errors = shared._solve(y, root)
    covariance = shared._covariance(RUNS.z)
    total = covariance + torch.diag(((y - covariance @ weights) / weights)[:, 0])
    expected = y[0] - covariance[0, 1:] @ torch.linalg.solve(total[1:, 1:], y[1:])
    torch.testing.assert_close(errors[0], expected)


def test_its_held_out_errors_are_those_of_new_runs_even_with_many_inputs():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 20))
    scatter = rng.normal(0, 0.3, (200, 1)) + rng.normal(0, 0.1, (200, 3))
    table = pd.DataFrame(np.exp(np.c_[x, x.sum(1)[:, None] / 7 + scatter])).add_prefix("c")
    runs = read_runs(table, list(table)[:20], list(table)[20:])
    plane = torch.nn.functional.pad(runs.z, (1, 0), value=1.0)
    hat = plane @ plane.pinverse()
    errors = (runs.y - hat @ runs.y) / (1 - hat.diagonal())[:, None]
    shared = SharedMean(runs)
    shared.stage(runs.y, runs.y - errors, torch.ones_like(errors)).loss()
    # The truth is a plane in all the inputs alike, so nothing does much better than least squares.
    assert (runs.y - shared.held_out).square().mean() > 0.98 * errors.square().mean()


def test_it_is_saved_and_an_earlier_checkpoint_goes_without(model, tmp_path):
    points = RUNS.inputs[:5]
    model.save(tmp_path / "model.ckpt")
    median = torchseis.load(tmp_path)(points).median
    torch.testing.assert_close(median, model(points).median)
    torch.testing.assert_close(median[:, 3], 100 * median[:, 0])
    torch.testing.assert_close(median[:, 2:3], model.demand(points, [2]).median)
    content = packed(model)
    content["state"] = {name: value for name, value in content["state"].items() if "shared_mean" not in name}
    content["sha256"] = digest({k: v for k, v in content.items() if k not in ("format", "version", "sha256")})
    earlier = unpacked(content, "earlier.ckpt")
    found = earlier(points).median
    earlier.shared_mean = None
    assert torch.equal(found, earlier(points).median)
    assert not torch.allclose(found, median)


def test_an_edp_with_no_scatter_keeps_its_mean():
    """Such as the ground's acceleration, where the PGA is an input."""
    shared = SharedMean(RUNS)
    y = torch.cat([RUNS.y[:, :3], RUNS.z[:, :1]], -1)
    own = torch.cat([RUNS.z @ torch.linalg.lstsq(RUNS.z, y[:, :3]).solution, RUNS.z[:, :1]], -1)
    shared.stage(y, own, y.new_tensor([0.3, 0.3, 0.3, 1e-10]).expand_as(y)).loss()
    found = shared.blended(own[None], [0, 1, 2, 3], RUNS.z)[0]
    torch.testing.assert_close(found[:, 3], y[:, 3], atol=1e-3, rtol=0)


def test_the_search_for_the_skew_cannot_overflow():
    """An EDP with no scatter draws it to very heavy tails, and a step beyond them once ended the fit."""
    columns = torch.tensor([0, 1e-9, 1e-10, 1e3, 0, 0]).double()[:, None, None]
    total = _latent(columns, torch.full((1, 9), 167.0).double())[0]
    assert total.log_prob(columns[0]).isfinite().all()
