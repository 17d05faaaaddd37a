"""Tables, plots and the command."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from skassess import InputError, LinearModel, ShiftShareRI
from skassess._cli._main import main
from skassess.datasets import make_shift_share
from skassess.inference import Cluster, ShockLevel


@pytest.fixture
def model(small):
    options = {"shock_controls": small.trait, "shock_clusters": small.clusters}
    return small.fit(True, add_controls=True, inference=ShockLevel(), **options)


def test_the_regression_on_shocks_gives_the_same_answer(small, model):
    table = model.shock_level_data("c").assign(trait=small.trait)
    options = {"weights": "weight", "inference": Cluster("cluster", kind="CR0")}
    second, first = (
        LinearModel(formula, **options).fit(table).test()
        for formula in (
            "outcome ~ trait | treatment ~ shock",
            "treatment ~ trait | instrument ~ shock",
        )
    )
    assert [second.estimate, second.std_error] == pytest.approx(
        [model.effect_, model.test().std_error]
    )
    assert model.diagnostics().first_stage_f == pytest.approx(first.statistic**2)
    np.testing.assert_allclose(table.c, 0, atol=1e-12)


def test_few_effective_shocks_are_pointed_out(small):
    exposure = np.bincount(small.clusters, small.w @ small.shares)
    model = small.fit(shock_clusters=small.clusters, inference=ShockLevel())
    advice = f"count as about {exposure.sum() ** 2 / (exposure @ exposure):.1f}"
    assert advice in model.diagnostics().summary() and advice in model.assess().summary()


def test_rotemberg_weights_decompose_the_estimate(small):
    model = small.fit(True)
    table = model.diagnostics().rotemberg
    assert table.weight @ table.estimate == pytest.approx(model.effect_)
    alone = LinearModel("y ~ c | g | x ~ s", weights="w").fit(
        small.data.assign(s=small.shares[:, 4])
    )
    assert table.estimate[4] == pytest.approx(alone.effect_)


def test_balance_is_the_reduced_form_of_another_variable(small):
    found = small.fit(True).diagnostics(balance="y").balance.loc["y"]
    expected = small.fit().test(ShockLevel())
    assert found.tolist() == pytest.approx(
        [expected.estimate, expected.std_error, expected.p_value]
    )
    with pytest.raises(InputError, match="balanced by construction"):
        small.fit().diagnostics(balance=["c"])


def test_the_slopes_of_the_plots_give_the_estimate(model):
    from matplotlib.figure import Figure

    def slope(**options):
        ax = model.plot_shocks(Figure().subplots(), **options)
        assert len(ax.collections[0].get_offsets()) <= options.get("bins", 20)
        return np.polyfit(*ax.lines[0].get_data(), 1)[0]

    assert slope() / slope(first_stage=True, bins=5) == pytest.approx(model.effect_)


def test_all_methods_leave_out_t2_with_an_instrument(model):
    labels = set(model.assess("all", n_draws=20, random_state=0).to_frame().inference)
    assert {"AKM()", "ShockLevel(impose_null=True)"} < labels
    assert not any("unrestricted" in label for label in labels)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, shocks = make_shift_share(60, 12, random_state=0)
    data.rename_axis("town").drop(columns="z").to_csv("data.csv")
    table = shocks.to_frame().assign(group=np.arange(12) % 6, size=np.arange(12))
    table[::-1].to_csv("shocks.csv")
    wide = pd.DataFrame(data.filter(like="share_").to_numpy()).rename_axis("town")
    wide.rename_axis(columns="sector").stack().rename("share").to_csv("long.csv")
    return data, table


def run(*arguments):
    start = ["shift-share", "data.csv", "y ~ z + control", "--draws", "50"]
    return CliRunner().invoke(main, [*start, *arguments])


@pytest.mark.parametrize("shares", [["share_*"], ["long.csv", "--unit", "town"]])
def test_command(files, shares):
    data, table = files
    done = run(
        *("--shares", *shares, "--shocks", "shocks.csv", "--shock-cluster", "group"),
        *("--shock-control", "size", "--add-controls", "--inference", "shock-level", "--json"),
    )
    model = ShiftShareRI(
        "y ~ z + control",
        shares="share_*",
        shocks=table.shock,
        shock_clusters=table.group,
        shock_controls=table["size"],
        add_controls=True,
        inference=ShockLevel(),
    ).fit(data)
    found = json.loads(done.stdout)
    assert found["tests"][0]["p_value"] == pytest.approx(model.test().p_value)
    rates = [row["rejection_rate"] for row in found["assessment"]]
    assert rates == pytest.approx(model.assess().to_frame().rejection_rate.tolist())


def test_command_says_when_it_matches_by_position(files):
    files[1].rename_axis("industry").to_csv("shocks.csv")
    start = ("--shares", "share_*", "--shocks", "shocks.csv", "--inference", "akm")
    unlabelled, labelled = run(*start), run(*start, "--sector", "industry")
    assert "by position" in unlabelled.stderr and "by position" not in labelled.stderr
    assert unlabelled.stdout == labelled.stdout


def test_command_repeats_its_draws(files):
    first, second = (run("--shares", "share_*", "--shocks", "shocks.csv", "--redraw") for _ in "ab")
    assert "randomization" in first.stdout and first.stdout == second.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["long.csv"], "needs --unit"),
        (["share_*"], 'no column "z"'),
        (["share_*", "--shock-cluster", "group"], "--shocks"),
        (["share_*", "--shocks", "shocks.csv", "--shock", "shok"], 'Did you mean "shock"'),
        (["share_*", "--shocks", "absent.csv"], "absent.csv"),
    ],
)
def test_command_with_bad_input(files, arguments, message):
    done = run("--shares", *arguments)
    assert done.exit_code == 2 and message in done.stderr and not done.stdout
