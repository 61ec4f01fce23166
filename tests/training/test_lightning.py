"""What training assumes of Lightning, and the public task under a Trainer of the user's own."""

import re
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.strategies import DDPStrategy

import torchseis
from tests import synthetic
from tests.synthetic import INPUTS, OUTPUTS
from torchseis.emulators import Auto, GaussianProcess
from torchseis.errors import InputError, TorchseisWarning
from torchseis.training import EmulatorTask, RunsDataModule

TABLE, AUTO = synthetic.frame(30), Auto(steps=4)


def demands(emulator):
    return emulator.predict(TABLE[:5]).quantile([0.05, 0.95])


def own_fit(task, data, **options):
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    Trainer(accelerator="cpu", devices=1, **quiet, **options).fit(task, datamodule=data)
    return task.emulator


@pytest.fixture(scope="module")
def expected():
    return demands(torchseis.fit(TABLE, INPUTS, OUTPUTS, AUTO))


def test_a_default_trainer_gives_the_same_emulator_however_often_it_is_asked(expected):
    """Its defaults validate before and between the stages."""
    task, data = EmulatorTask(AUTO), RunsDataModule(TABLE, INPUTS, OUTPUTS)
    for _ in range(2):
        torch.testing.assert_close(demands(own_fit(task, data)), expected, rtol=1e-10, atol=0)
        assert task.emulator.metrics["runs"] == 30


def test_lightnings_own_summary_and_bar_describe_the_stages(expected, capsys):
    trainer = Trainer(accelerator="cpu", max_epochs=-1, logger=False, enable_checkpointing=False)
    task = EmulatorTask(AUTO)
    trainer.fit(task, datamodule=RunsDataModule(TABLE, INPUTS, OUTPUTS))
    printed = capsys.readouterr().out
    assert re.search(r"Trainable params: [1-9]", printed) and "Stage " in printed and "Epoch" not in printed
    assert not any(each.requires_grad for each in task.parameters())
    torch.testing.assert_close(demands(task.emulator), expected, rtol=1e-10, atol=0)


def test_the_validation_table_sets_each_edp_beside_cloud_analysis():
    model = torchseis.fit(TABLE, INPUTS, OUTPUTS, "kcde")
    table = model.validation_table()
    assert table.index.tolist() == [(edp, name) for edp in OUTPUTS for name in ("kcde", "cloud")]
    alone = torchseis.fit(TABLE, INPUTS, OUTPUTS, "cloud").validation_table()
    assert alone.to_numpy() == pytest.approx(table.xs("cloud", level="emulator").to_numpy())
    assert table.loc[(OUTPUTS[-1], "kcde"), "crps"] == model.metrics["model"]["edps"][OUTPUTS[-1]]["crps"]
    with pytest.raises(InputError, match="without folds=0"):
        torchseis.fit(TABLE, INPUTS, OUTPUTS, "cloud", folds=0).validation_table()


def test_a_task_given_another_table_fits_that_table():
    task = EmulatorTask("cloud")
    first = own_fit(task, RunsDataModule(TABLE, INPUTS, OUTPUTS))
    second = own_fit(task, RunsDataModule(TABLE.assign(drift=10 * TABLE.drift), INPUTS, OUTPUTS))
    torch.testing.assert_close(second.predict(TABLE).median[:, 0], 10 * first.predict(TABLE).median[:, 0])


def test_a_fit_that_the_users_trainer_cuts_short_warns_and_can_go_on(expected):
    task, data = EmulatorTask(AUTO), RunsDataModule(TABLE, INPUTS, OUTPUTS)
    with pytest.warns(TorchseisWarning, match="after 2 stages, so the emulator is not fit for use"):
        own_fit(task, data, max_epochs=2)
    torch.testing.assert_close(demands(own_fit(task, data)), expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_fit_works_where_gradients_are_off_and_leaves_them_off(mode):
    settings = GaussianProcess(steps=3)
    with mode():
        model = torchseis.fit(TABLE, INPUTS, ["drift"], settings)
        assert not torch.is_grad_enabled()
    assert torch.equal(demands(model), demands(torchseis.fit(TABLE, INPUTS, ["drift"], settings)))


def test_another_slurm_jobs_checkpoint_in_the_working_directory_is_not_resumed(expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_NTASKS", "1")
    monkeypatch.setenv("SLURM_JOB_NAME", "fit")
    torch.save({"pytorch-lightning_version": "2.6.6"}, "hpc_ckpt_1.ckpt")
    assert torch.equal(demands(torchseis.fit(TABLE, INPUTS, OUTPUTS, AUTO)), expected)


def test_no_private_member_of_lightning_is_overridden_or_called():
    classes = LightningCLI, DDPStrategy
    private = {name for each in classes for name in vars(each) if name.startswith("_") and not name.endswith("__")}
    package = Path(torchseis.__file__).parent
    for path in [package / "cli" / "_lightning.py", package / "training" / "_distributed.py"]:
        assert not private & set(re.findall(r"(?:def |\.)(_\w+)", path.read_text(encoding="utf-8"))), path
