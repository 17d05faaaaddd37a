"""The Wasserstein GAN, trained small."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skassess import InputError, LinearModel
from skassess.schemes import GenerativeErrors
from skassess.sensitivity import size_after_passing


@pytest.fixture
def trial():
    """Narrow normal errors among the controls, and wide skewed ones among the treated."""
    rng, d = np.random.default_rng(0), np.arange(1000) % 2
    y = np.where(d, rng.exponential(2, 1000), rng.normal(0, 0.5, 1000))
    return pd.DataFrame({"y": y, "d": d, "arm": np.where(d, "pill", "placebo")})


def test_it_learns_each_condition_and_centres_it(trial, draw, extra):
    extra("torch")
    errors = draw(LinearModel("y ~ d").fit(trial), GenerativeErrors("arm", n_steps=200), 400)
    for _, arm in trial.groupby("d"):
        made, real = errors[arm.index].ravel(), arm.y - arm.y.mean()
        assert abs(made.mean()) < 4 * made.std() / len(made) ** 0.5
        assert stats.wasserstein_distance(made, real) < 0.2 * real.std()  # a normal's is 0.3
    assert stats.skew(errors[trial.d == 1].ravel()) > 1


def test_the_seed_alone_decides_and_torch_is_left_as_it_was(trial, extra):
    torch = extra("torch")
    model, before = LinearModel("y ~ d").fit(trial), torch.get_rng_state()
    options = {"scheme": GenerativeErrors(["d", "arm"], n_steps=3), "n_draws": 20}
    first = model.assess(random_state=0, **options)
    model.fit(trial)  # which forgets the training
    with torch.no_grad():
        assert np.array_equal(first.p_values, model.assess(random_state=0, **options).p_values)
    assert torch.equal(before, torch.get_rng_state())
    assert "learns from the observed outcome" in first.summary()


def test_training_is_reused_for_another_effect_but_not_for_another_outcome(
    trial, monkeypatch, extra
):
    extra("torch")
    model, scheme = LinearModel("y ~ d").fit(trial), GenerativeErrors(None, n_steps=1)
    model.assess(scheme=scheme, n_draws=5)
    monkeypatch.setitem(sys.modules, "torch", None)
    assert model.assess(scheme=scheme, effect=5, n_draws=5).rejection_rate() == 1
    with pytest.raises(InputError, match="needs torch"):
        size_after_passing(model, scheme, n_samples=1)


def test_without_torch_the_extra_is_named(trial, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"skassess\[wgan\]"):
        LinearModel("y ~ d").fit(trial).assess(scheme=GenerativeErrors(None))


@pytest.mark.parametrize(
    ("scheme", "message"),
    [(GenerativeErrors("arms"), 'mean "arm"'), (GenerativeErrors("d", n_steps=0), "n_steps=0")],
)
def test_bad_options(trial, scheme, message):
    with pytest.raises(InputError, match=message):
        LinearModel("y ~ d").fit(trial).assess(scheme=scheme)


def test_one_law_for_all_rows_gives_a_lone_treated_row_variance(panel, extra):
    extra("torch")
    model = LinearModel("y ~ a").fit(panel.assign(a=panel.index == 7))
    result = model.assess(scheme=GenerativeErrors(None, n_steps=1), n_draws=200, random_state=0)
    assert "no variance" not in result.summary()
    assert result.rejection_rate() > 0.5
