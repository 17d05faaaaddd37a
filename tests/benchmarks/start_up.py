"""Importing the package, against importing pandas and sklearn.base, each in a new process."""

import subprocess
import sys

from harness import finish, report, seconds


def start(code):
    return seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True), 7)


baseline = start("import pandas, sklearn.base")
for code in ("import skassess", "from skassess import LinearModel"):
    took = start(code)
    report(code, took / baseline, "times the baseline", at_most=1.3, took=took)
finish()
