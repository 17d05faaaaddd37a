"""Reading a million-row .dta, against pyreadstat alone on the same file."""

import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import bridges

TARGET = 1.3


def survey(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["y", "a", "b", "c", "weight"])
    data["state"] = rng.integers(50, size=n)
    data["age"] = pd.Series(rng.integers(18, 90, size=n), dtype="Int8").mask(data.a > 2)
    data["day"] = np.datetime64("2000-01-01") + rng.integers(7000, size=n)
    data["code"] = rng.choice(["AL", "NY", "TX"], size=n)
    data["town"] = rng.choice(["Köln", "Bern", "Orléans"], size=n)
    return data


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.dta")
        bridges.write_dta(survey(1_000_000), path, value_labels={"state": {0: "Alabama"}})

        def alone():
            with path.open("rb") as file:  # pyreadstat at its quickest: an open file, no dates
                return pyreadstat.read_dta(file, disable_datetime_conversion=True)

        readers = [lambda: bridges.read(path), alone]
        times = [
            [timeit.timeit(reader, number=1, timer=time.process_time) for reader in readers]
            for _ in range(3)
        ]
    ours, theirs = np.min(times, axis=0)
    print(f"bridges.read: {ours:.2f} s, {ours / theirs:.2f} times pyreadstat (target: {TARGET})")
    return int(ours / theirs > TARGET)


if __name__ == "__main__":
    sys.exit(main())
