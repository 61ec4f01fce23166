"""Bayesian emulation (Minas, Chandler & Rossetto 2018)."""

from torchseis.emulators._bea._model import BayesianKriging

__all__ = ["BayesianKriging"]
