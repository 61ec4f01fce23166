"""The cheap models, against closed forms, the exact spectrum and OpenSees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import linalg, signal

from tests import shaken
from torchseis.emulators.hybrid import read_pushover
from torchseis.emulators.hybrid._motion import Motion
from torchseis.emulators.hybrid._prior import Prior, sobol_normals
from torchseis.errors import InputError
from torchseis.motions import Record, response_spectrum

G = 9.80665


def bank(storeys=1, count=1, **values):
    drawn = Prior(storeys, 1.0, 0.3, 0.2, 0.5, True).oscillators(sobol_normals(count, 0))
    arrays = {name: np.broadcast_to(value, count).astype(float) for name, value in values.items()}
    return replace(drawn, **arrays | {name: values[name] for name in values.keys() & {"refinement"}})


def peaks(oscillators, record, scale=1.0):
    return oscillators.respond([Motion.of(record)], [np.array([scale])])[0][0]


def test_an_oscillator_that_stays_elastic_gives_the_spectrum():
    periods = np.geomspace(0.6, 3, 40)  # The spectrum reads its peak at the samples, which needs 30 or so a cycle.
    elastic = bank(count=40, period=periods, strength=1e3, damping=0.05)
    for record in shaken.records()[:4]:
        exact = response_spectrum(record, periods)[0] * G * (periods / 2 / np.pi) ** 2
        np.testing.assert_allclose(peaks(replace(elastic, refinement=4), record)[:, 0], exact, rtol=0.01)
        assert np.median(np.abs(peaks(elastic, record)[:, 0] / exact - 1)) < 0.01


def test_coupled_storeys_follow_the_exact_linear_solution():
    building, record = bank(4, strength=1e3, coupling=1.5, period=1.3, p_delta=0.03, refinement=16), shaken.records()[0]
    storey = {name: np.broadcast_to(value, (1, 4))[0] for name, value in building.storey_properties().items()}
    drift = np.eye(4) - np.eye(4, k=-1)
    springs = np.diag(storey["stiffness"] + storey["plastic_stiffness"] + storey["linear_stiffness"])
    k = drift.T @ (springs + storey["coupling"][0] * (np.eye(4) - 1 / 4)) @ drift
    c = drift.T @ np.diag(storey["dashpot"]) @ drift + storey["mass_damping"][0] * np.eye(4)
    assert 2 * np.pi / np.sqrt(linalg.eigvalsh(k)[0]) == pytest.approx(1.3)
    dynamics = np.block([[np.zeros((4, 4)), np.eye(4)], [-k, -c]])
    outputs = np.block([[drift, np.zeros((4, 4))], [-k, -c]])
    times = np.arange(0, record.duration, record.dt / 8)
    ground = np.interp(times, np.arange(len(record.acceleration)) * record.dt, record.acceleration)
    system = dynamics, np.r_[np.zeros(4), -np.ones(4)][:, None], outputs, np.zeros((8, 1))
    np.testing.assert_allclose(
        peaks(building, record)[0], np.abs(signal.lsim(system, ground, times)[1]).max(0), rtol=0.01
    )


@pytest.mark.parametrize("storeys", [1, 3])
def test_yielding_oscillators_agree_with_opensees(storeys):
    pytest.importorskip("openseespy")
    from experiments.benchmarks.hybrid_speed import opensees_drifts, shared_rules

    oscillators = replace(shared_rules(storeys, 4), refinement=8, cap=np.full(4, 30.0), strength=np.full(4, 0.1))
    for index, record in enumerate(shaken.records()[:4]):
        reference = opensees_drifts(oscillators, index, record, 8)
        assert reference.max() > 1.3 * oscillators.storey_properties()["yield"][index, 0]
        np.testing.assert_allclose(peaks(oscillators, record)[index, :storeys].max(), reference.max(), rtol=0.01)


def test_a_slow_push_follows_the_backbone():
    oscillators = bank(count=32, deterioration=0, damping=0.5, period=0.2, hardening=0.2, p_delta=0.02, cap=20)
    push = Record(np.r_[np.linspace(0, 1, 4000), np.ones(400)], 0.02, "push")
    for index in range(0, 32, 5):
        level = 1.6 * oscillators.strength[index]
        reached = peaks(oscillators, push, level * G)[index, :1]
        assert oscillators.backbone(reached)[index, 0] == pytest.approx(level, rel=0.005)


@pytest.mark.parametrize(("rule", "value"), [("deterioration", 0.02), ("unloading", 0.7), ("pinching", 1.0)])
def test_each_rule_that_loses_energy_or_strength_raises_the_resonant_peak(rule, value):
    plain = bank(
        period=1, strength=0.1, bilinear=0, hardening=0.3, cap=50, p_delta=0, deterioration=0, unloading=0, pinching=0
    )
    shaking = Record(0.8 * np.sin(2 * np.pi * np.arange(0, 40, 0.01) / 1.6) * np.linspace(0, 1, 4000), 0.01, "sine")
    assert peaks(replace(plain, **{rule: np.array([value])}), shaking)[0, 0] > 1.03 * peaks(plain, shaking)[0, 0]


def test_threads_and_other_records_change_no_response():
    oscillators, motions = bank(3, 70), [Motion.of(record) for record in shaken.records()[:3]]
    alone, threads = oscillators.respond(motions[1:2], [np.array([2.0])])[0], torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        together = oscillators.respond(motions, [np.array([0.5, 2.0])] * 3)
    finally:
        torch.set_num_threads(threads)
    assert np.array_equal(together[1][1:], alone) and np.isfinite(together).all()


@pytest.mark.parametrize("units", [(1, 1), (1e3, -4.448)])
def test_a_trilinear_pushover_curve_gives_its_own_ratios(units):
    displacement = np.linspace(0, 0.6, 121)
    shear = np.interp(displacement, [0, 0.05, 0.3, 0.6], [0, 1000, 1250, 650])
    found = read_pushover(pd.DataFrame({"step": 0, "shear": shear * units[1], "roof": displacement * units[0]}))
    assert found == pytest.approx({"hardening": 0.05, "cap": 6.0, "softening": 0.1}, rel=1e-3)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ([[0, 0], [1, 1], [2, 2]], "no yielding"),
        ([[0, 0], [10, 1], [11, 5], [6, 9]], "does not rise"),
        ([[0, 0, 0], [1, 1, 1], [2, 2, 2]], "two columns"),
    ],
)
def test_what_is_no_pushover_curve_is_refused(curve, message):
    with pytest.raises(InputError, match=message):
        read_pushover(curve)
