import numpy as np
import pytest

from torchseis.motions import Record


@pytest.fixture(scope="session")
def shaking():
    """Makes a smooth random motion that starts at rest, with a given peak in m/s²."""

    def make(seed=0, peak=4.0, samples=400, dt=0.01):
        noise = np.convolve(np.random.default_rng(seed).normal(size=samples), np.hanning(15), "same")
        values = noise * np.sin(np.linspace(0, np.pi, samples))
        return Record(values * peak / np.abs(values).max(), dt, f"shaking {seed}")

    return make
