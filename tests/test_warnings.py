"""A warning points at the user's line, and names options as that user writes them."""

import numpy as np
import pandas as pd
import pytest

import torchseis
from torchseis.cli import main
from torchseis.errors import TorchseisWarning


def signed():
    rng = np.random.default_rng(0)
    sa = np.geomspace(0.1, 2, 40)
    drift = 0.02 * sa * rng.lognormal(0, 0.3, 40) * rng.choice([-1, 1], 40)
    return pd.DataFrame({"sa": sa, "drift": drift})


@pytest.mark.filterwarnings("error::torchseis.errors.TorchseisWarning")
def test_warnings_point_at_the_caller_and_their_advice_is_python():
    with pytest.warns(TorchseisWarning) as caught:
        model = torchseis.fit(signed(), ["sa"], ["drift"], "cloud", folds=0)
        model.predict([50.0])
        torchseis.fragility(model, thresholds=0.01, levels=[0.5, 50], paths=0)
    ours = [each for each in caught if issubclass(each.category, TorchseisWarning)]
    assert {each.filename for each in ours} == {__file__}
    assert len({each.lineno for each in ours}) == 3
    assert "absolute='drift'" in str(ours[0].message)
    torchseis.fit(signed(), ["sa"], ["drift"], "cloud", folds=0, absolute="drift")


def test_the_command_line_keeps_its_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    signed().to_csv("runs.csv", index=False)
    assert main(["probit", "runs.csv", "--im", "sa", "--edp", "drift", "--thresholds", "0.01"]) == 0
    assert "--absolute 'drift'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "python"),
    [
        ("with --failed collapse, censored or missing.", 'with failed="collapse", "censored" or "missing".'),
        ("give --stripe_runs 40 --failed collapse.", 'give stripe_runs=40, failed="collapse".'),
        ("give --collapse_limit 'Drift [%]=2.5'.", "give collapse_limit={'Drift [%]': 2.5}."),
        ("with --hazard_im 'sa'.", "with read_hazard(..., im='sa')."),
        ("(--priors or --population)", "(`priors` or `population`)"),
        ("with --group none of", 'with group="none" of'),
        ("give --absolute 'a --b'. GM--north", "give absolute='a --b'. GM--north"),
    ],
)
def test_flags_become_arguments(flags, python):
    assert str(TorchseisWarning(flags)) == python
