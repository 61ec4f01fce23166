import shlex

import numpy as np
import pandas as pd
import pytest
import torch

import torchseis
from tests.synthetic import INPUTS, frame, log_median
from torchseis.active import _search, suggest
from torchseis.cli import main
from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables import HazardCurve

PRIORS = {
    "sa": {"distribution": "lognormal", "median": 0.2, "log_std": 0.15},
    "stiffness": {"distribution": "uniform", "low": 0.7, "high": 1.4},
}


def test_rows_come_back_whole_and_near_the_threshold(auto, pool):
    candidates, state = pool.assign(record=np.arange(300)), torch.get_rng_state()
    rows = suggest(auto, candidates, 12, edp="drift", threshold=0.04)
    assert rows.equals(candidates.loc[rows.index]) and rows.index.is_unique and len(rows) == 12
    assert np.abs(log_median(rows.sa, rows.stiffness) - np.log(0.04)).mean() < 0.45  # At random, 1.4.
    assert rows.equals(suggest(auto, candidates, 12, edp="drift", threshold=0.04))
    assert torch.equal(state, torch.get_rng_state())


def test_an_uncertain_capacity_draws_a_rates_runs_to_weaker_motions(auto, pool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    levels = np.geomspace(0.1, 3, 10)
    pd.DataFrame({"sa": levels, "annual_rate": 1e-5 * levels**-3}).to_csv("hazard.csv", index=False)
    pool.to_csv("pool.csv", index=False)
    auto.save("model.ckpt")
    command = "suggest model.ckpt --candidates pool.csv --hazard hazard.csv --edp drift --thresholds 0.03 --runs 8"
    medians = []
    for more in ("", "--capacity_dispersion 0.6"):
        main(f"{command} {more}".split())
        medians.append(pd.read_csv("suggested.csv")["sa"].median())
    assert medians[1] < 0.8 * medians[0]
    with pytest.raises(InputError, match="needs a limit state"):
        suggest(auto, pool, 2, capacity_dispersion=0.3)


def test_several_edps_share_a_batch(auto, pool):
    rows = suggest(auto, pool, 16, threshold={"drift": 0.04, "accel": 0.3})
    assert (rows.sa < 0.3).sum() >= 3 and (rows.sa > 1).sum() >= 3


def test_pending_runs_continue_the_batch(auto, pool):
    rows = suggest(auto, pool, 8, "drift", 0.02)
    assert suggest(auto, pool, 4, "drift", 0.02, pending=rows[:4]).equals(rows[4:])


def test_a_batch_does_not_pile_up_on_copies_of_one_point(auto, pool):
    copies = pd.concat([pool[:100]] * 10)
    assert len(suggest(auto, copies, 10, "drift").drop_duplicates()) >= 6


def test_runs_in_hand_are_passed_over(auto):
    candidates = pd.concat([frame(60), frame(5, seed=9)], ignore_index=True)[INPUTS]
    assert sorted(suggest(auto, candidates, 5).index) == [60, 61, 62, 63, 64]
    with pytest.warns(TorchseisWarning, match="Only 5 of the 65"):
        assert len(suggest(auto, candidates, 6)) == 6


def test_the_stated_distribution_weights_the_goal(auto, pool):
    assert suggest(auto, pool, 8, priors=PRIORS).sa.max() < 0.4
    assert suggest(auto, pool, 8, population=pool[pool.sa > 1.5]).sa.min() > 0.9
    assert suggest(auto, None, 8, priors=PRIORS).sa.between(0.1, 0.4).all()


def test_a_steep_hazard_draws_runs_to_weaker_motions(auto, pool):
    levels = np.geomspace(0.1, 3, 10)
    mild, steep = (suggest(auto, pool, 10, "drift", 0.02, hazard=HazardCurve(levels, levels**-k)) for k in (0.5, 6))
    assert steep.sa.median() < 0.85 * mild.sa.median()


def test_collapse_boundary(collapsing, pool):
    rows = suggest(collapsing, pool, 10, threshold="collapse")
    assert np.abs(np.log(rows.sa / (1.2 * rows.stiffness))).max() < 0.6


def test_before_any_collapse_it_looks_past_the_largest_demands(train, pool):
    model = train("cloud", frame(60).assign(fell=0), collapse="fell")
    with pytest.warns(TorchseisWarning, match="No run has collapsed"):
        assert suggest(model, pool, 5, threshold=np.inf).sa.min() > 2


def test_bounds(auto):
    state = torch.get_rng_state()
    rows = suggest(auto, None, 2, "drift", 0.02, bounds={"sa": (0.2, 2.5), "stiffness": 1.0})
    assert rows.sa.between(0.5, 2).all() and (rows.stiffness == 1).all() and rows.shape == (2, 2)
    assert torch.equal(state, torch.get_rng_state())


def test_bounds_far_wider_than_the_inputs_distribution_do_not_draw_runs_to_their_corners(train):
    rows = suggest(train("cloud"), None, 2, bounds={"sa": (0.001, 50)}, priors=PRIORS)
    assert rows.sa.between(0.11, 0.36).all()


def test_a_large_pool_is_thinned_by_merit(auto, pool, monkeypatch):
    monkeypatch.setattr(_search, "_SHORTLIST", 60)
    rows = suggest(auto, pool, 6, "drift", 0.04, pending=pool[:2])
    assert rows.index.is_unique and rows.sa.min() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 301}, "there are 300 candidates"),
        ({"n": 0}, "whole number from 1"),
        ({"edp": "drfit"}, "no EDP 'drfit'"),
        ({"threshold": -1}, "always exceeds"),
        ({"threshold": "collapse"}, "fitted without collapse"),
        ({"threshold": "big"}, "must be numbers"),
        ({"edp": "accel", "threshold": {"drift": 0.02}}, "Name it in both"),
        ({"hazard": HazardCurve([0.1, 1], [0.1, 0.001])}, "needs a limit state"),
        ({"bounds": {}}, "not both"),
        ({"candidates": None}, "nothing to choose from"),
        ({"candidates": None, "bounds": {"sa": (2, 1)}}, "low first"),
        ({"candidates": None, "bounds": {"sa": (0, 1)}}, "above zero"),
        ({"candidates": pd.DataFrame({"sa": [1.0] * 5})}, "stiffness"),
        ({"pending": pd.DataFrame({"sa": [np.nan], "stiffness": [1]})}, "'sa'"),
    ],
)
def test_refusals(auto, pool, options, message):
    with pytest.raises(InputError, match=message):
        suggest(auto, **{"candidates": pool, "n": 3} | options)


def test_a_threshold_in_the_wrong_unit_is_reported(train, pool):
    with pytest.warns(TorchseisWarning, match="Check its unit") as caught:
        suggest(train("cloud"), pool, 3, "drift", 4.0)
    assert len(caught) == 1


def test_an_emulator_without_epistemic_uncertainty_names_those_with_it(train, pool):
    with pytest.raises(InputError, match="kcde has no estimate.*Fit one that has: auto, cloud, gp"):
        suggest(train("kcde", frame(20), outputs=["drift"]), pool, 3)


def test_command_writes_the_runs_and_the_options_of_the_next_fit(train, pool, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = train("cloud")
    model.save("model.ckpt")
    pool.rename_axis("name").to_csv("my pool.csv")
    command = ["suggest", "model.ckpt", "--candidates", "my pool.csv", "--runs", "5", "--thresholds", "drift=0.02,0.04"]
    assert main(command) == 0
    rows = pd.read_csv("suggested.csv")
    assert list(rows.name) == list(suggest(model, pool, 5, "drift", [0.02, 0.04]).index)
    assert list(pool.index[rows.candidate - 1]) == list(rows.name)
    assert shlex.split(capsys.readouterr().out.splitlines()[-1]) == ["--population", "my pool.csv"]
    assert main([*command, "--out", "my pool.csv"]) == 1
    assert "would be overwritten" in capsys.readouterr().err

    torchseis.fit(frame(30), INPUTS, ["drift"], "cloud", priors=PRIORS, folds=0).save("model.ckpt")
    assert main(["suggest", "model.ckpt"]) == 0
    option, path = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert option == "--priors" and torchseis.priors.Priors.from_yaml(path) == torchseis.priors.Priors(PRIORS)
