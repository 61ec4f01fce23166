import numpy as np
import pandas as pd
import pytest
import torch

import torchseis
from experiments import yi2024
from torchseis.analysis._scores import reference_scores


def test_the_quick_setting_writes_tables_and_figures(tmp_path):
    yi2024.main(["--quick", "--out", str(tmp_path)])
    results, risk = pd.read_csv(tmp_path / "results.csv"), pd.read_csv(tmp_path / "risk.csv")
    for motions in ("boore", "rezaeian", "vlachos"):
        rows = results[results.motions == motions].set_index(["model", "unreplicated"])
        assert rows.index.tolist() == [("er_se", 0.5), ("er_se", 1.0), ("pr_se", 0.5)]
        assert rows.kl_excess.tolist() == pytest.approx((rows.kl - rows.kl["er_se", 1.0]).tolist())
    assert (results.kl > 0).all() and (results.cc_median > 0.7).all()
    assert risk.filter(like="_se").sub(risk.analyses, axis=0).abs().mean().max() < 0.15
    assert (tmp_path / "scores.png").stat().st_size > 10_000 < (tmp_path / "risk.png").stat().st_size


def test_its_scores_are_the_packages_where_nothing_is_averaged_out():
    rng, names = np.random.default_rng(0), [*yi2024.PROPERTIES, *yi2024.SCENARIO]
    points = pd.DataFrame(rng.uniform(1, 2, (20, 6)), columns=names)
    runs = points.loc[points.index.repeat(8)].reset_index(drop=True)
    runs["drift"] = runs.magnitude**3 * rng.lognormal(0, 0.3, 160)
    model = torchseis.fit(runs, names, ["drift"], "cloud", folds=0)
    expected = reference_scores(model.predict(points), torch.tensor(runs.drift.to_numpy()).reshape(20, 8, 1))
    for name, value in yi2024.scores(model, runs).iloc[0].drop("edp").items():
        assert value == pytest.approx(expected[name].item(), abs=1e-6)
