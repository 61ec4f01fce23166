import csv

import numpy as np
import pytest
from scipy import signal

from torchseis.errors import InputError
from torchseis.motions import Record
from torchseis.structures import _frame, build_structure
from torchseis.structures._opensees import _load, halved
from torchseis.structures._pushover import Pushover
from torchseis.structures._sac import section_properties

pytest.importorskip("openseespy")


@pytest.mark.parametrize(
    ("name", "published", "tolerance"),
    [
        ("zhu_frame", [0.950, 0.317], 0.05),
        ("sac3", 1 / np.array([0.99, 3.06, 5.83]), 0.02),
        ("sac9", 1 / np.array([0.443, 1.18, 2.05, 3.09, 4.27]), 0.02),
    ],
)
def test_published_periods(name, published, tolerance):
    frame = build_structure(name)
    np.testing.assert_allclose(frame.periods()[: len(published)], published, rtol=tolerance)
    assert frame.periods(loaded=True)[0] > 1.01 * frame.periods()[0]


def test_sac_members_have_the_benchmarks_backbones(shared):
    with (shared / "facts" / "sac_member_backbones.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["section"] != "W21x44"]
    assert len(rows) == 17
    for row in rows:
        first, second, kink, end = (
            float(row[k]) for k in ("EI1_Nm2", "EI2_Nm2", "curvature1_per_m", "curvature2_per_m")
        )
        kind = "column" if row["section"].startswith("W14") else "beam"
        stress = build_structure(f"sac{row['storeys']}").parameters[f"{kind}_yield_stress"].default
        _, inertia, plastic = section_properties(row["section"].replace("_", " "))
        assert 200e9 * inertia == pytest.approx(first, rel=0.005)
        assert stress * plastic == pytest.approx(first * kink + second * (end - kink), rel=0.01)


def test_a_weak_motion_gives_the_sum_of_the_modes(shaking):
    frame, record = build_structure("sac3", {"time_step": 0.0025}), shaking(peak=0.5, samples=200)
    with frame._model(frame._defaults()) as (ops, layout):
        omega = np.sqrt(ops.eigen("-fullGenLapack", 3))
        shapes = np.array([[ops.nodeEigenvector(node, mode, 1) for node in layout.floors] for mode in (1, 2, 3)])
    mass = np.array([9.567e5, 9.567e5, 1.0356e6])
    time = np.arange(797) * 0.0025
    ground = np.interp(time, np.arange(200) * 0.01, record.acceleration)
    disp = accel = 0
    for w, shape in zip(omega, shapes, strict=True):
        c = 2 * 0.05 * (omega[0] * omega[2] + w**2) / (omega[0] + omega[2])
        q, absolute = (signal.lsim((top, [1, c, w**2]), ground, time)[1] for top in ([-1], [c, w**2]))
        share = shape * (mass @ shape) / (mass @ shape**2)
        disp, accel = disp + np.outer(q, share), accel + np.outer(absolute, share)
    (outcome,) = frame.analyse([record], {"damping_ratio": 0.05})
    for name, history in (("disp", disp), ("drift_ratio", np.diff(disp, prepend=0) / 3.96), ("accel", accel / 9.80665)):
        found = [outcome.edps[f"{name}_{i}"] for i in (1, 2, 3)]
        np.testing.assert_allclose(found, np.abs(history).max(axis=0), rtol=0.005)


def test_the_pushover_reaches_the_plastic_mechanism():
    # By virtual work: hinges at both ends of nine beams and at the five column bases.
    frame = build_structure("sac3", {"p_delta": False, "collapse_drift_ratio": 0.05})
    values = {
        "beam_hardening": 1e-5,
        "column_hardening": 1e-5,
        "beam_yield_stress": 248e6,
        "column_yield_stress": 345e6,
    }
    curve = frame.pushover(values)
    work = (6 * 248e6 * (415 + 378 + 177) + 345e6 * (2 * 487 + 2 * 603 + 36.9)) * 0.0254**3
    forces = np.array([9.567e5, 9.567e5, 1.0356e6]) * curve.displacement[1]
    assert curve.base_shear.max() == pytest.approx(work / np.average([3.96, 7.92, 11.88], weights=forces), rel=0.005)
    assert curve.collapsed
    assert curve.oscillator().periods()[0] == pytest.approx(frame.periods()[0], rel=0.005)


def test_a_bilinear_curve_gives_its_own_oscillator():
    roof = np.linspace(0, 0.5, 101)
    curve = Pushover(roof[:, None], np.interp(roof, [0, 0.1, 0.5], [0, 1e6, 8e5]), np.array([10.0]), 1.25, 2e5, True)
    found = curve.oscillator()._defaults()
    assert [found[k] for k in ("mass_1", "stiffness_1", "yield_drift_1", "hardening")] == pytest.approx(
        [2e5, 1.25e7, 0.08, -0.05]
    )
    with pytest.raises(InputError, match="has not yielded"):
        curve.oscillator(fit_drift_ratio=0.005)


def test_the_oscillator_follows_its_frame():
    time = np.arange(250) * 0.01
    pulse = Record(np.where(time < 1, np.sin(2 * np.pi * time), 0), 0.01)
    records, varied = [pulse, pulse.scaled(5), pulse.scaled(5), pulse.scaled(60)], {"mass_factor": [1, 1, 0.5, 1]}
    exact = build_structure("sac3").analyse(records, varied)
    cheap = build_structure("equivalent_oscillator", {"frame": "sac3"}).analyse(records, varied)
    assert exact[3].status == cheap[3].status == "collapsed"
    for one, other, tolerance in zip(exact[:3], cheap[:3], (0.02, 0.1, 0.1), strict=True):
        assert other.edps["disp_3"] == pytest.approx(one.edps["disp_3"], rel=tolerance)


def test_the_concrete_frame_feels_each_parameter(shaking):
    frame, record = build_structure("concrete_frame"), Record([0, 60, 60, 60, 0, 0, 0, 0], 0.01)
    (plain,) = frame.analyse([record])
    for name, parameter in frame.parameters.items():
        (changed,) = frame.analyse([record], {name: 0.8 * parameter.default})
        assert changed.status == "done"
        assert changed.edps != plain.edps, name


def test_halving_covers_the_step_exactly():
    taken = []

    def attempt(size):
        if size > 0.125 and sum(taken) < 0.25:
            return -3
        taken.append(size)
        return 0

    assert all(halved(None, attempt, 1.0, 3))
    assert taken == [0.125, 0.125, 0.25, 0.5]


def test_halving_saves_a_run_and_no_convergence_is_no_collapse(shaking, monkeypatch):
    record = shaking(peak=20.0, samples=60)
    (expected,) = build_structure("sac3", {"time_step": 0.0025}).analyse([record])
    solver = _frame._solver

    def impatient(ops, analysis, *integrator):
        solver(ops, analysis, *integrator)
        if analysis == "Transient":
            ops.test("NormDispIncr", 1e-3, 1)  # a step that moves the frame further than this does not converge

    monkeypatch.setattr(_frame, "_solver", impatient)
    (saved,) = build_structure("sac3").analyse([record])
    (lost,) = build_structure("sac3", {"halvings": 0}).analyse([record])
    assert saved.edps["max_drift"] == pytest.approx(expected.edps["max_drift"], rel=0.01)
    assert lost.status == "failed"
    assert "no convergence" in lost.reason
    assert _load().getNodeTags() == []


def test_a_frame_that_cannot_stand_fails_alone(shaking):
    outcomes = build_structure("sac3").analyse([shaking(samples=20)] * 2, {"mass_factor": [500, 1]})
    assert [outcome.status for outcome in outcomes] == ["failed", "done"]


def test_crushed_sections_converge():
    """With OpenSees's own 10 iterations an element gave up just after the peak, at a drift ratio of 0.0728."""
    time = 0.01 * np.arange(200)
    record = Record(9 * np.sin(2 * np.pi * time) * np.minimum(time, 1), 0.01)
    (outcome,) = build_structure("concrete_frame").analyse([record])
    assert outcome.edps["max_drift_ratio"] == pytest.approx(0.0728, abs=1e-4)


def test_a_step_that_does_not_converge_leaves_no_trace(shaking, monkeypatch):
    frame, record = build_structure("sac3"), shaking(peak=15, samples=60)
    (expected,) = frame.analyse([record])

    def spoiled(ops, attempt, size, halvings):
        ops.test("NormDispIncr", 1e-30, 2)
        assert attempt(5 * size) < 0
        ops.test("NormDispIncr", 1e-8, 20)
        return halved(ops, attempt, size, halvings)

    monkeypatch.setattr("torchseis.structures._frame.halved", spoiled)
    assert expected.edps and frame.analyse([record])[0].edps == pytest.approx(expected.edps, rel=1e-6)
