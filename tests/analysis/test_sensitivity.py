"""The law is ln drift = ln sa + u + σZ, with u = Σ bᵢ ln xᵢ normal, so a curve is Φ((ln(a/c) + u)/σ)."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import ndtr, owens_t

from torchseis.analysis._indices import _curves as _sensitivity_curves
from torchseis.analysis._indices._inputs import Factors
from torchseis.analysis._indices._sensitivity import INDICES, sensitivity
from torchseis.analysis._sampling._table_averaging import TableAveraging
from torchseis.emulators._registry import create
from torchseis.errors import ExtrapolationWarning, InputError
from torchseis.training._table import read_runs, with_population

NAMES, SLOPES, SPREAD, SCATTER = ["k", "fy", "unused"], np.array([-1.5, 0.8, 0.0]), 0.3, 0.3
PRIORS = {name: {"distribution": "lognormal", "median": 1, "log_std": SPREAD} for name in NAMES}
LEVELS = np.geomspace(0.4, 2.5, 5)
SHARES = (SLOPES * SPREAD) ** 2
SMALL = {"thresholds": [1], "levels": LEVELS, "samples": 200, "paths": 0, "bootstrap": 20}


def table(count, seed=0, mixing=None):
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((count, 4)) @ (np.eye(4) if mixing is None else mixing)
    frame = pd.DataFrame(np.exp(normals * [0.8, SPREAD, SPREAD, SPREAD]), columns=["sa", *NAMES])
    return frame.assign(drift=frame.sa * np.exp(np.log(frame[NAMES]) @ SLOPES + SCATTER * rng.standard_normal(count)))


def mixed(first, second, correlation):
    mixing = np.eye(4)
    mixing[[first, second], second] = correlation, np.sqrt(1 - correlation**2)
    return mixing


def fitted(frame, model="cloud", outputs=("drift",), priors=None, population=None, **roles):
    runs = read_runs(frame, ["sa", *NAMES], outputs, im="sa", **roles)
    return create(model).prepare(with_population(runs, priors, population)).train_stages()


@pytest.fixture(scope="module")
def model():
    return fitted(table(20_000), priors=PRIORS)


def explained(variance, whole):
    """Σ over the levels of Var E[Ψ | a part of u with that variance] = Φ₂(h, h; ρ) − Φ(h)², by Owen's T."""
    h, rho = np.log(LEVELS) / np.sqrt(whole + SCATTER**2), variance / (whole + SCATTER**2)
    return (ndtr(h) - 2 * owens_t(h, np.sqrt((1 - rho) / (1 + rho))) - ndtr(h) ** 2).sum()


def discrepancy(variance, whole, bandwidth):
    """E MMD² between the law of the curve and its law given that part of u (equation 37), by quadrature."""
    u = np.linspace(-6, 6, 601) * np.sqrt(whole)
    curves = ndtr((np.log(LEVELS) + u[:, None]) / SCATTER)
    kernel = np.exp(-((curves[:, None] - curves) ** 2).mean(-1) / (2 * bandwidth**2))

    def law(centre, spread):
        logs = -((u - centre) ** 2) / (2 * max(spread, 1e-12))
        return torch.tensor(logs).softmax(-1).numpy()

    gaps = law(u[:, None], whole - variance) - law(0, whole)
    return law(0, variance) @ ((gaps @ kernel) * gaps).sum(-1)


def truth(shares, bandwidth):
    whole, found = sum(shares), {}
    for kind, part in (("sobol", lambda v: explained(v, whole)), ("beta", lambda v: discrepancy(v, whole, bandwidth))):
        found[f"{kind}_first"] = np.array([part(v) for v in shares]) / part(whole)
        found[f"{kind}_total"] = 1 - np.array([part(whole - v) for v in shares]) / part(whole)
    return found


def assert_true(result, shares, tolerance):
    for name, expected in truth(shares, result.bandwidth[0]).items():
        assert result.estimate[name][0] == pytest.approx(expected, abs=tolerance), name


@pytest.mark.parametrize("exact", [False, True])
def test_both_kinds_match_the_known_law(model, exact):
    result = sensitivity(model, **SMALL | {"samples": 12_000, "exact": exact})
    assert result.inputs == NAMES and result._emulated == (12_000 if exact else 256)
    assert_true(result, SHARES, 0.02)
    assert max(abs(values[0, 2]) for values in result.estimate.values()) < 0.001
    u = np.random.default_rng(0).normal(0, np.sqrt(SHARES.sum()), (2, 50_000, 1))
    gaps = np.diff(ndtr((np.log(LEVELS) + u) / SCATTER), axis=0)[0]
    assert result.bandwidth[0] == pytest.approx(np.median(np.sqrt((gaps**2).mean(-1))), rel=0.08)


@pytest.mark.parametrize("distortion", [0.0, 0.3, 30.0])
def test_a_poor_approximation_costs_rows_but_leaves_no_bias(monkeypatch, distortion):
    model, options = fitted(table(100), priors=PRIORS), SMALL | {"samples": 2048, "paths": 20, "bootstrap": 60}
    exact, sound = sensitivity(model, **options, exact=True), _sensitivity_curves.ApproximateCurves.__call__
    monkeypatch.setattr(
        _sensitivity_curves.ApproximateCurves,
        "__call__",
        lambda self, points: sound(self, points) + distortion * points[..., 3, None, None].log().float(),
    )
    result = sensitivity(model, **options)
    assert (result._emulated == 256) == (distortion == 0) and (result._emulated == 2048 or distortion < 1)
    for name in INDICES:
        error = 0.0005 if distortion != 0.3 else 2.5 * result.monte_carlo_std[name]
        assert (abs(result.estimate[name] - exact.estimate[name]) <= error).all()
        assert (abs(result.median[name] - exact.median[name]) <= error).all()


@pytest.mark.slow
def test_each_part_of_the_variance_is_what_repetition_shows(model):
    def spread(results, part):
        seen = np.std([[r.estimate[name][0, :2] for name in INDICES] for r in results], 0, ddof=1)
        return np.mean(seen / np.mean([[getattr(r, part)[name][0, :2] for name in INDICES] for r in results], 0))

    options = SMALL | {"samples": 128, "bandwidth": 0.2}
    assert 0.75 < spread([sensitivity(model, **options, seed=seed) for seed in range(40)], "monte_carlo_std") < 1.3
    fresh = (fitted(table(150, seed), priors=PRIORS) for seed in range(40))
    assert 0.75 < spread([sensitivity(each, **options | {"paths": 40}) for each in fresh], "emulator_std") < 1.3


def test_collapse_counts_and_can_be_the_limit_state():
    frame = table(1500)
    frame["collapsed"] = frame.sa * frame.unused**2 * np.random.default_rng(1).lognormal(0, SCATTER, 1500) > 1
    model = fitted(frame, priors=PRIORS, collapse="collapsed")
    result = sensitivity(model, **SMALL | {"thresholds": [1, np.inf], "samples": 500, "paths": 20})
    assert result.labels[1] == "collapse" and result.estimate["sobol_first"][1] == pytest.approx([0, 0, 1], abs=0.02)
    assert result.estimate["sobol_total"][0, 2] > 0.4 and result.emulator_std["sobol_total"][1].max() > 0


def test_a_system_depends_on_the_inputs_of_each_edp():
    frame = table(3000)
    frame["accel"] = frame.sa * frame.fy**1.5 * np.random.default_rng(1).lognormal(0, SCATTER, 3000)
    frame["drift"] /= frame.fy**0.8
    result = sensitivity(fitted(frame, outputs=["drift", "accel"], priors=PRIORS), edp="*", **SMALL | {"samples": 1000})
    assert result.estimate["sobol_total"][0] == pytest.approx([0.57, 0.57, 0], abs=0.08)
    assert result.estimate["sobol_total"][0, 2] < 0.002


def test_correlated_priors_are_refused_unless_grouped_or_fixed(model):
    options = SMALL | {"samples": 8000, "priors": PRIORS | {"correlations": [["k", "unused", 0.6]]}}
    with pytest.raises(InputError, match=r"these are not: 'k', 'unused'.*label=k,unused"):
        sensitivity(model, **options)
    result = sensitivity(model, **options, groups={"pair": ["K", "unu*"]})
    assert result.inputs == ["pair", "fy"]
    assert_true(result, SHARES[:2], 0.02)
    assert_true(sensitivity(model, **options, fixed={"unused": 1}), SHARES[:2] * [1 - 0.6**2, 1], 0.02)


@pytest.mark.parametrize("source", ["priors", "population"])
def test_inputs_are_drawn_given_the_im_of_their_group_and_given_fixed_ones(model, source):
    pairs = [["sa", "k", 0.7], ["fy", "unused", -0.5]]
    priors = PRIORS | {"sa": {"distribution": "lognormal", "median": 1, "log_std": 0.8}, "correlations": pairs}
    given = {source: priors if source == "priors" else table(5000, mixing=mixed(0, 1, 0.7) @ mixed(2, 3, -0.5))}
    with pytest.raises(InputError, match="these are not: 'sa', 'k'; 'fy', 'unused'"):
        sensitivity(model, **SMALL, **given)
    averaging = TableAveraging(model, [0], {"unused": np.exp(SPREAD)}, **given)
    logs = np.log(Factors(averaging, LEVELS, {"record": ["sa", "k"]}, True).draw(5000, np.random.default_rng(0)))
    assert logs[..., 1].mean(0) == pytest.approx(0.7 * SPREAD / 0.8 * np.log(LEVELS), abs=0.015)
    assert logs[..., 1].std(0) == pytest.approx(SPREAD * np.sqrt(1 - 0.7**2), rel=0.05)
    assert (logs[..., 2].mean(), logs[..., 2].std()) == pytest.approx((-0.5 * SPREAD, SPREAD * 0.75**0.5), abs=0.015)


@pytest.mark.filterwarnings("ignore:.*beyond the training range")
def test_training_rows_serve_if_they_are_independent():
    assert_true(sensitivity(fitted(table(4000)), **SMALL | {"samples": 8000}), SHARES, 0.03)
    sensitivity(fitted(table(40).loc[np.arange(40).repeat(25)]), **SMALL)  # Replications are no evidence.
    bent = table(300).assign(unused=lambda frame: np.exp(np.log(frame.sa) ** 2))
    with pytest.raises(InputError, match="these are not: 'sa', 'unused'"):
        sensitivity(fitted(bent), **SMALL)
    assert "population" in sensitivity(fitted(bent, population=table(300)), **SMALL).description


@pytest.mark.filterwarnings("ignore:.*regardless of")
def test_stored_priors_do_not_hide_a_dependence_on_the_im():
    model = fitted(table(300, mixing=mixed(0, 1, 0.7)), priors=PRIORS)
    with pytest.raises(InputError, match="'k', 'sa' are dependent in the table"):
        sensitivity(model, **SMALL)
    assert sensitivity(model, **SMALL, priors=PRIORS).inputs == NAMES


def test_an_emulator_without_its_own_uncertainty_gives_the_monte_carlo_part():
    model = fitted(table(150), "kcde")
    result = sensitivity(model, **SMALL | {"paths": None})
    assert result.emulator_std is None and "emulator_std" not in result.table() and "gp_ramp" in result.description
    assert result.estimate["sobol_total"].argmax() == 0 and result.monte_carlo_std["sobol_total"][0, 0] > 0
    with pytest.raises(InputError, match="no estimate of its own"):
        sensitivity(model, **SMALL | {"paths": 20})


def test_results_are_seeded_and_tabulated_and_flag_extrapolation():
    model, options = fitted(table(80), "gp_ramp"), SMALL | {"thresholds": [0.5, 1], "samples": 40, "paths": 20}
    state = torch.get_rng_state()
    with pytest.warns(ExtrapolationWarning, match="1 of 2 levels"):
        first, again, other = (sensitivity(model, **options | {"levels": [1, 50]}, seed=s) for s in (0, 0, 1))
    assert first.table().equals(again.table()) and not first.table().equals(other.table())
    assert torch.equal(state, torch.get_rng_state()) and first.extrapolated.tolist() == [False, True]
    row = first.table().set_index(["threshold", "index", "input"]).loc[1.0, "beta_first", "fy"]
    assert (row.estimate, row.high) == (first.estimate["beta_first"][1, 1], first.band["beta_first"][1, 1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [1e9]}, "no sensitivity indices"),
        ({"fixed": {"k": 1, "fy": 1}}, "there is 1"),
        ({"groups": {"a": ["k", "fy"], "b": ["fy"]}}, "more than one group"),
        ({"groups": {"k": ["fy"]}}, "also an input"),
        ({"groups": {"a": ["nothing"]}}, "no input 'nothing'"),
        ({"groups": {"a": []}}, "empty"),
        ({"groups": [["k", "fy"]]}, "Give a mapping"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"samples": 10**7}, "samples"),
        ({"samples": 10**6, "bootstrap": 1000}, "samples × bootstrap"),
        ({"priors": PRIORS | {"k": {"distribution": "normal", "mean": 1, "std": 1}}}, "above zero"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        sensitivity(model, **SMALL | options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gp", "auto"])
def test_unused_of_frame12_scores_near_zero(shared, name):
    frame = pd.read_csv(shared / "benchmarks/frame12/pool.csv")[:500]
    model = create(name).prepare(read_runs(frame, list(frame)[:12], ["drift_1"], im="magnitude")).train_stages()
    result = sensitivity(model, **SMALL | {"thresholds": [0.01], "levels": [6, 6.5, 7]})
    assert result.inputs[-1] == "unused" and max(abs(values[0, -1]) for values in result.estimate.values()) < 0.01
    assert result.estimate["sobol_total"][0, result.inputs.index("k1")] > 0.02
