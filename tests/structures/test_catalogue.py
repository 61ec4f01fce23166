import pickle
import subprocess
import sys

import pytest

from torchseis.errors import InputError
from torchseis.structures import build_structure


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("shear_building", {"mass": 1, "stiffness": 40}),
        ("zhu_building", {}),
        ("zhu_frame", {}),
        ("sac3", {}),
        ("sac9", {}),
        ("concrete_frame", {}),
        ("equivalent_oscillator", {"frame": "concrete_frame"}),
    ],
)
def test_every_structure_keeps_the_contract(name, settings, shaking):
    if "building" not in name:
        pytest.importorskip("openseespy")
    structure = build_structure(name, settings)
    copy = pickle.loads(pickle.dumps(structure))
    assert copy.fingerprint() == structure.fingerprint()
    assert build_structure(name, settings | {"collapse_drift_ratio": 0.07}).fingerprint() != copy.fingerprint()
    assert structure.analyse([]) == []
    record = shaking(samples=20)
    first, bad, other, again = copy.analyse([record] * 4, {"damping_ratio": [0.02, 2.0, 0.2, 0.02]})
    assert first == again != other
    assert list(first.edps) == list(structure.edps)
    assert min(first.edps.values()) > 0
    assert bad.status == "failed"


def test_the_fingerprint_ignores_spelling():
    spelled = {"mass": ["1e6"] * 3, "stiffness": [300_000_000, "2.4e8", 1.5e8], "exponent": 5.0}
    assert build_structure("zhu_building", spelled).fingerprint() == build_structure("zhu_building").fingerprint()


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("sac_3", {}, "Did you mean 'sac3'"),
        (["sac3"], {}, "not a structure"),
        ("zhu_building", {"stifness": 1}, "Did you mean 'stiffness'"),
        ("zhu_building", [1], "names and their values"),
        ("shear_building", {}, "lacks mass and stiffness"),
        ("equivalent_oscillator", {"frame": "zhu_building"}, "not a frame"),
    ],
)
def test_mistakes_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        build_structure(name, settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"mass_4": 1}}, "'mass_4' is not a parameter"),
        ({"parameters": {"mass_1": [1, 2, 3]}}, "each of the 2 records"),
        ({"seeds": [1]}, "1 seeds for 2 records"),
        ({"threads": 0}, "threads is 0"),
    ],
)
def test_a_wrong_call_is_refused(arguments, message, shaking):
    with pytest.raises(InputError, match=message):
        build_structure("zhu_building").analyse([shaking()] * 2, **arguments)


def test_importing_is_light():
    code = "import sys, torchseis.structures; print(*{'torch', 'numba', 'openseespy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
