"""The scores against closed forms."""

import numpy as np
import pytest
import torch
from scipy import stats

from torchseis.analysis._scores import Outcomes, collapse_scores, reference_scores
from torchseis.distributions import Demand
from torchseis.distributions._location_scale import Normal
from torchseis.distributions._prediction import Prediction
from torchseis.schema import Column


def lognormal(mean, std):
    law = Normal((torch.tensor(mean)[:, None] + 4) / 2, torch.tensor(std)[:, None] / 2)
    return Demand(
        [Column("drift", "", True, 0, 1, -4.0, 2.0)], Prediction(law), torch.zeros(len(mean), dtype=torch.bool)
    )


def test_scores_of_a_normal_prediction():
    mean, std, z = np.array([-4.0, -3, -5, -2]), np.array([0.2, 0.5, 0.3, 0.1]), np.array([0.3, -1.2, 2.0, 12.0])
    y = mean + std * z
    scores = Outcomes.of(lognormal(mean, std), torch.tensor(np.exp(y))[:, None]).summary(["drift"])["mean"]
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    log_score = -stats.norm.logpdf(y, mean, std).mean()
    expected = {
        "q2": 1 - np.mean((y - mean) ** 2) / y.var(),
        "rmse": np.mean((y - mean) ** 2) ** 0.5,
        "crps": crps.mean(),
    }
    expected |= {"log_score": log_score, "joint_log_score": log_score, "coverage": 0.5, "length": 3.289707 * std.mean()}
    assert scores == pytest.approx(expected, rel=1e-5)


def test_distances_from_replications():
    mean, std = np.array([-4.0, -3, -5]), np.array([0.2, 0.5, 0.3])
    said_mean, said_std = mean + np.array([0.1, -0.2, 0]), np.array([0.3, 0.4, 0.3])
    runs = mean[:, None] + std[:, None] * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    with_collapses = np.c_[np.exp(runs), np.full(3, np.nan), np.full(3, np.inf)]
    found = reference_scores(lognormal(said_mean, said_std), torch.tensor(with_collapses)[..., None])
    kl = np.log(said_std / std) + (std**2 + (mean - said_mean) ** 2) / (2 * said_std**2) - 0.5
    assert found["kl"].item() == pytest.approx(kl.mean(), rel=1e-3)
    w2 = np.mean((mean - said_mean) ** 2 + (std - said_std) ** 2) / runs.var()
    assert found["wasserstein"].item() == pytest.approx(w2, rel=0.01)
    assert found["cc_median"].item() == pytest.approx(np.corrcoef(np.exp(mean), np.exp(said_mean))[0, 1])
    assert found["cc_scatter"].item() == pytest.approx(np.corrcoef(std, said_std)[0, 1])


def test_collapse_scores():
    found = collapse_scores(torch.tensor(stats.norm.ppf([0.2, 0.9])), torch.tensor([False, True]))
    expected = {"brier": 0.025, "log_score": -np.log(0.72) / 2, "brier_of_rate": 0.25, "log_score_of_rate": np.log(2)}
    assert found == pytest.approx(expected)
