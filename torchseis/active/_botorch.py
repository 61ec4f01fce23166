"""What torchseis uses of BoTorch, imported so that GPyTorch's global settings and the warnings filters stay put."""

import warnings

import gpytorch.settings
import linear_operator.settings

_SETTINGS = [
    (setting, name, getattr(setting, name))
    for home in (gpytorch.settings, linear_operator.settings)
    for setting in vars(home).values()
    for name in ("_default", "_global_value")
    if isinstance(setting, type) and hasattr(setting, name)
]

with warnings.catch_warnings():
    from botorch.acquisition import AcquisitionFunction
    from botorch.models.model import Model
    from botorch.optim import optimize_acqf, optimize_acqf_discrete
    from botorch.posteriors import GPyTorchPosterior

for _setting, _name, _value in _SETTINGS:
    if getattr(_setting, _name) != _value:
        setattr(_setting, _name, _value)

__all__ = ["AcquisitionFunction", "GPyTorchPosterior", "Model", "optimize_acqf", "optimize_acqf_discrete"]
