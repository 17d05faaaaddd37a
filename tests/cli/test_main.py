import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from skassess._cli._main import main
from skassess.datasets import load_organ_donations

README = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_demo_prints_what_the_readme_shows():
    shown = re.search(r"```text\n(.*?)```", README, re.DOTALL)[1]
    assert "69.0%" in shown and shown in run("demo").stdout


def test_readme_code_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    assert names["assessment"].rejection_rate() == pytest.approx(0.6904667, abs=1e-6)


def test_merit_aid(shared):
    formula = "coll ~ merit + male + black + asian | state + year"
    result = run("assess", shared / "data/did/regm.dta", formula, "--cluster", "state")
    assert "5% test rejects a true null 9.2% of the time" in result.stdout


def test_json_is_alone_on_standard_output(tmp_path):
    data = load_organ_donations().reindex(range(163)).assign(k=1)
    data.to_csv(tmp_path / "a.csv", index=False)
    formula = "rate ~ treated | state + quarter"
    result = run("assess", tmp_path / "a.csv", formula, "--cluster", "state", "--json")
    found = json.loads(result.stdout)
    assert found["tests"][0]["std_error"] == pytest.approx(0.0061312320056)
    assert found["assessment"][1]["rejection_rate"] == pytest.approx(0.6904667, abs=1e-6)
    assert "Dropped 1 row" in result.stderr


@pytest.mark.parametrize(("name", "message"), [("a.csv", "Did you mean"), ("b.csv", "Cannot open")])
def test_bad_input_exits_with_one_message(tmp_path, name, message):
    load_organ_donations().to_csv(tmp_path / "a.csv", index=False)
    result = run("assess", tmp_path / name, "rate ~ treatd")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
