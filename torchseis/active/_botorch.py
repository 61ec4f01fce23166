"""What torchseis uses of BoTorch, imported so that the warnings filters stay put.

BoTorch changes GPyTorch's global settings when it is imported. Its own models need that, and ours do not read them.
"""

import warnings

with warnings.catch_warnings():
    from botorch.acquisition import AcquisitionFunction
    from botorch.models.model import FantasizeMixin, Model
    from botorch.optim import optimize_acqf, optimize_acqf_discrete
    from botorch.posteriors import GPyTorchPosterior

__all__ = [
    "AcquisitionFunction",
    "FantasizeMixin",
    "GPyTorchPosterior",
    "Model",
    "optimize_acqf",
    "optimize_acqf_discrete",
]
