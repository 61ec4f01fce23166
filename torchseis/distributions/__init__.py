"""The distribution of demands that every emulator returns."""

from torchseis.distributions._demand import Demand

__all__ = ["Demand"]
