import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def people():
    """90 rows, 25 of them treated, with covariates that tie and one that does not."""
    rng, n = np.random.default_rng(3), 90
    frame = pd.DataFrame({"x": rng.normal(size=n), "age": rng.integers(6, size=n)})
    frame["school"], frame["region"] = rng.integers(4, size=n), np.arange(n) % 3
    frame["d"], frame["w"] = (np.arange(n) < 25).astype(int), rng.lognormal(size=n)
    frame["y"] = frame.d + frame.x + frame.age / 3 + rng.normal(size=n)
    return frame
