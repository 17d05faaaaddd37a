"""Reading a million-row .dta, against pyreadstat alone on the same file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from harness import finish, report, seconds

import bridges


def survey(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["y", "a", "b", "c", "weight"])
    data["state"] = rng.integers(50, size=n)
    data["age"] = pd.Series(rng.integers(18, 90, size=n), dtype="Int8").mask(data.a > 2)
    data["day"] = np.datetime64("2000-01-01") + rng.integers(7000, size=n)
    data["code"] = rng.choice(["AL", "NY", "TX"], size=n)
    data["town"] = rng.choice(["Köln", "Bern", "Orléans"], size=n)
    return data


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "survey.dta")
    bridges.write_dta(survey(1_000_000), path, value_labels={"state": {0: "Alabama"}})

    def alone():
        with path.open("rb") as file:  # pyreadstat at its quickest: an open file, no dates
            return pyreadstat.read_dta(file, disable_datetime_conversion=True)

    ours, theirs = seconds(lambda: bridges.read(path)), seconds(alone)
report("Reading a million-row .dta", ours / theirs, "times pyreadstat", at_most=1.3, took=ours)
finish()
