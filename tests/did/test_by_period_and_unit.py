"""The event study, the tests by unit, and the test for correlation."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skassess import InputError, LinearModel, SkassessWarning
from skassess.datasets import make_few_treated
from skassess.inference import Cluster, ConleyTaber, FermanPinto, Rearrangement

SIZED = {"size": "size", "weights": "size"}


def test_event_study_is_the_regression_on_leads_and_lags(fit):
    data = make_few_treated(30, 1, 6, effect=3, random_state=0)
    dummies = {f"d{t}": (data.unit == 0) & (data.time == t) for t in (0, 1, 3, 4, 5)}
    formula = f"y ~ {' + '.join(dummies)} + x | unit + time"
    expected = LinearModel(formula, weights="size").fit(data.assign(**dummies)).coef_
    study = fit(data.sample(frac=1, random_state=0), **SIZED).event_study()
    table = study.to_frame()
    assert table.index.tolist() == [-3, -2, -1, 0, 1, 2]
    assert table.estimate.drop(-1).to_numpy() == pytest.approx(expected.to_numpy()[:5])
    assert table.estimate[-1] == 0
    assert study.plot().lines[0].get_ydata() == pytest.approx(table.estimate.to_numpy())


@pytest.mark.parametrize(
    "method",
    [
        ConleyTaber(tails="equal"),
        *(FermanPinto(correlation=c) for c in ("none", "perfect", "pooled")),
    ],
    ids=repr,
)
def test_each_period_is_its_own_two_period_test(fit, method):
    data = make_few_treated(40, 2, 6, random_state=1)
    table = fit(data, "y ~ treated", **SIZED).event_study(method, window=(0, 2)).to_frame()
    assert table.index.tolist() == [0, 1, 2]
    for event, row in table.iterrows():
        result = fit(data[data.time.isin([2, 3 + event])], "y ~ treated", **SIZED).test(method)
        assert (row.estimate, row.p_value) == pytest.approx((result.estimate, result.p_value))
        assert (row.conf_low, row.conf_high) == pytest.approx(result.conf_set.intervals[0])


def test_staggered_effects_are_recovered_whatever_their_pattern(fit):
    data = make_few_treated(20, 3, 8, staggered=True, random_state=2)
    since = data.groupby("unit").treated.cumsum()
    noise = 1e-9 * data.y
    data["y"] = data.lat + np.sin(data.time) + 2 * data.x + since**2 + noise
    table = fit(data).event_study().to_frame()
    assert table.estimate.to_numpy() == pytest.approx(np.maximum(table.index + 1, 0) ** 2, abs=1e-6)
    assert table.n_treated.to_dict() == dict(
        zip(range(-6, 4), [1, 2, 3, 3, 3, 3, 3, 3, 2, 1], strict=True)
    )


@pytest.mark.parametrize(
    ("n_treated", "method", "least", "most"),
    [
        (1, ConleyTaber(), 0.1, 0.31),
        (3, FermanPinto(n_draws=199), 0.1, 0.31),
        (3, ConleyTaber(correlation="perfect"), 0, 0.2),
    ],
    ids=repr,
)
def test_the_band_covers_all_periods_at_once(fit, n_treated, method, least, most):
    data = make_few_treated(79, n_treated, 5, staggered=True, random_state=3)
    rng, missed = np.random.default_rng(0), []
    shared = data.group if method.correlation == "perfect" else data.unit
    for _ in range(150):
        y = rng.normal(size=(82, 5))[shared, data.time]
        model = fit(data.assign(y=y), "y ~ treated", size="size")
        table = model.event_study(method, level=0.8).to_frame()
        assert (table.band_low <= table.conf_low).all()
        missed.append(((table.band_low > 0) | (table.band_high < 0)).any())
    assert least <= np.mean(missed) <= most


def test_a_trend_before_adoption_is_found(fit):
    data = make_few_treated(60, 2, 8, random_state=4)
    assert fit(data).event_study().pre_trend_p_value > 0.05
    data["y"] += 3 * data.time * (data.unit < 2)
    assert fit(data).event_study().pre_trend_p_value < 0.01


def test_event_study_limits(fit):
    data = make_few_treated(8, 1, 6, random_state=0)
    study = fit(data).event_study()
    assert np.isinf(study.to_frame().band_high.drop(-1)).all() and "too few" in study.summary()
    for options, message in (
        ({"inference": Cluster()}, "use ConleyTaber"),
        ({"window": (-1, -1)}, "no period"),
        ({"window": 3}, "two event times"),
    ):
        with pytest.raises(InputError, match=message):
            fit(data).event_study(**options)
    with pytest.raises(InputError, match="stays on"):
        fit(data.assign(treated=data.treated * (data.time < 5))).event_study()


@pytest.mark.parametrize("method", [FermanPinto(), Rearrangement(1)], ids=repr)
def test_each_unit_is_fitted_against_the_controls_alone(fit, method):
    data = make_few_treated(60, 3, 6, effect=3, staggered=True, random_state=5)
    table = fit(data, **SIZED).test_by_unit(method)
    assert table.index.tolist() == [0, 1, 2]
    for unit, row in table.iterrows():
        result = fit(data[(data.unit == unit) | (data.unit > 2)], **SIZED).test(method)
        assert (row.estimate, row.p_value) == pytest.approx((result.estimate, result.p_value))
        assert (row.conf_low, row.conf_high) == pytest.approx(result.conf_set.intervals[0])


def test_the_adjustment_is_romano_and_wolfs_step_down(fit):
    data = make_few_treated(24, 3, 4, effect=1.5, random_state=6)
    with pytest.warns(SkassessWarning, match="adjusted p-value below 0.115"):
        table = fit(data, "y ~ treated").test_by_unit().sort_values("p_value")
    controls = np.abs(fit(data[data.unit > 1], "y ~ treated").test().reference)
    donors, steps = np.append(controls, np.inf), []  # the added one of each p-value
    for done, estimate in enumerate(table.estimate):
        largest = np.max(list(itertools.product(donors, repeat=3 - done)), axis=1)
        steps.append(np.mean(largest >= abs(estimate)))
    assert table.p_adjusted.to_numpy() == pytest.approx(np.maximum.accumulate(steps))


def test_correlation_test_against_permuted_signs(fit):
    data = make_few_treated(41, 1, 4, correlation=0.5, random_state=7)
    model = fit(data)
    signs, groups = model.test().reference > 0, model.control_units_ // 5

    def statistic(signs):
        shares = np.bincount(groups, signs) / np.bincount(groups)
        return ((shares - shares.mean()) ** 2).sum()

    result, rng = model.test_correlation("group"), np.random.default_rng(0)
    permuted = np.array([statistic(rng.permutation(signs)) for _ in range(4000)])
    assert result.statistic == pytest.approx(statistic(signs))
    assert result.p_value == pytest.approx(np.mean(permuted >= result.statistic - 1e-9), abs=0.035)
    assert result.reference.mean() == pytest.approx(permuted.mean(), rel=0.04)


def test_correlation_test_size_and_power(fit):
    def p_value(correlation, seed):
        data = make_few_treated(300, 1, 2, correlation=correlation, random_state=seed)
        return fit(data, "y ~ treated").test_correlation("group", n_draws=99).p_value

    assert pd.Series([p_value(0, seed) for seed in range(100)]).le(0.2).mean() == pytest.approx(
        0.2, abs=0.12
    )
    assert np.mean([p_value(1, seed) <= 0.05 for seed in range(10)]) >= 0.6


@pytest.mark.parametrize(("group", "message"), [("time", "varies within"), ("unit", "several")])
def test_correlation_test_needs_groups_of_units(fit, group, message):
    with pytest.raises(InputError, match=message):
        fit(make_few_treated(20, random_state=0)).test_correlation(group)
