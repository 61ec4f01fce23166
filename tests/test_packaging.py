"""The last commit installs into a clean environment, and works there with no checkout in sight."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"
pytestmark = pytest.mark.slow


def run(*words, folder=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run([str(word) for word in words], cwd=folder, env=environment, check=True)


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """A new environment, shared so that the dependencies install once."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder)
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "pip", "install", "--quiet", "-c", ROOT / "constraints.txt", "torch")
    return scripts


@pytest.fixture
def clone(tmp_path):
    run("git", "clone", "--quiet", ROOT, tmp_path / "clone")
    return tmp_path / "clone"


@pytest.fixture
def work(tmp_path):
    (tmp_path / "work").mkdir()
    return tmp_path / "work"


def install(scripts, *requirements):
    run(scripts / "pip", "uninstall", "--quiet", "--yes", "torchseis")
    run(scripts / "pip", "install", "--quiet", "-c", ROOT / "constraints.txt", *requirements)


def assert_was_followed(tutorial, folder):
    pictures = re.findall(r"^!\[.*\]\((.*)\)$", tutorial.read_text(), re.MULTILINE)
    assert pictures and all((folder / picture).is_file() for picture in pictures)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_and_the_first_tutorial(source, scripts, clone, work):
    address = f"git+{clone.as_uri()}"
    if source == "wheel":
        run(scripts / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", clone / "dist", clone)
        (wheel,) = clone.glob("dist/*.whl")
        address = wheel
    install(scripts, address)
    run(scripts / "pip", "install", "--quiet", "-c", ROOT / "constraints.txt", "torchseis[opensees,records]")
    for command in (
        "demo --runs 200",
        "init gp",
        "fit runs/demo/campaign/table.csv --config gp.yaml --inputs pga --outputs max_drift --out run",
    ):
        run(scripts / "torchseis", *command.split(), folder=work)
    assert "max_drift" in (work / "runs/demo/report.html").read_text()

    tutorial = TUTORIALS / "steel-frame.md"
    blocks = re.findall(r"^```python\n(.*?)^```", tutorial.read_text(), re.MULTILINE | re.DOTALL)
    (work / "frame.py").write_text("\n".join(blocks))
    run(scripts / "python", "frame.py", folder=work)
    assert_was_followed(tutorial, work)
    assert "Expected annual loss" in (work / "report.html").read_text()


def test_the_site_builds_and_its_notebooks_run(scripts, clone, work):
    install(scripts, f"{clone}[opensees,records,docs]", "ipykernel", "ipywidgets", "nbclient")
    run(scripts / "sphinx-build", "--fail-on-warning", "--quiet", clone / "docs", clone / "docs/_build", folder=work)
    for tutorial in sorted(TUTORIALS.glob("*.md")):
        (download,) = clone.glob(f"docs/_build/_downloads/*/{tutorial.stem}.ipynb")
        folder = work / tutorial.stem
        folder.mkdir()
        notebook = download.rename(folder / download.name)
        run(scripts / "jupyter-execute", "--inplace", "--startup_timeout=300", notebook, folder=folder)
        assert_was_followed(tutorial, folder)
