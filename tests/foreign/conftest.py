import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def states():
    """12 states over 8 years, three of them treated, with a missing value and an odd index."""
    rng, n = np.random.default_rng(5), 96
    frame = pd.DataFrame(
        rng.normal(size=(n, 3)), columns=["x", "z", "z2"], index=np.arange(n)[::-1]
    )
    frame["state"], frame["year"] = np.repeat(list("abcdefghijkl"), 8), np.arange(n) % 8 + 2000
    frame["sid"], frame["h"] = np.arange(n) // 8, rng.integers(5, size=n)
    frame["treated"] = ((frame.sid < 3) & (frame.year > 2003)).astype(int)
    frame["w"], frame["copies"] = rng.lognormal(size=n), rng.integers(1, 4, size=n)
    frame["d"] = frame.z + frame.z2 + rng.normal(size=n)
    frame["y"] = frame.x + frame.sid / 5 + rng.normal(size=n)
    frame["c"] = frame.x.shift(1) ** 2
    return frame
