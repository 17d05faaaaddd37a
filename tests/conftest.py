import importlib
import os
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def _absent(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    default = Path(__file__).parents[2] / "shared"
    path = Path(os.environ.get("SKASSESS_REFERENCE_DATA", default))
    if not (path / "reference").is_dir():
        _absent("no reference data: set SKASSESS_REFERENCE_DATA")
    return path


@pytest.fixture(scope="session")
def run_r():
    def run(*arguments):
        return subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, text=True)

    if (
        not shutil.which("Rscript")
        or run(
            "-e",
            "library(AER); library(clubSandwich); library(Matching); library(haven)",
        ).returncode
    ):
        _absent("needs R with the packages sandwich, AER, clubSandwich, Matching and haven")
    return run


@pytest.fixture(scope="session")
def extra():
    def load(module):
        try:
            return importlib.import_module(module)
        except ImportError:
            _absent(f"needs the optional package {module}")

    return load


@pytest.fixture
def panel():
    """120 rows in 10 unequal groups, with two more groupings, weights and instruments."""
    rng, n = np.random.default_rng(1), 120
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "c", "z1", "z2"])
    frame["g"] = np.concatenate([np.arange(20) % 10, rng.binomial(9, 0.4, n - 20)])
    frame["t"], frame["h"] = rng.integers(5, size=n), rng.integers(4, size=n)
    frame["w"] = rng.lognormal(size=n)
    frame["d"] = frame.z1 + frame.z2 / 2 + rng.normal(size=n)
    frame["e"] = frame.z2 - frame.z1 + rng.normal(size=n)
    frame["y"] = frame.x + frame.d + frame.g / 3 + rng.normal(size=n)
    return frame
