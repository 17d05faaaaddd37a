"""The forms that shares and shocks may take, and the messages when they cannot work."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_validate

from skassess import InputError, LinearModel, ShiftShareRI, SkassessWarning, shares_from_long
from skassess._shift_share import _design, _sectors, _shares
from skassess.assignment import Draws, Permutation
from skassess.datasets import make_shift_share
from skassess.inference import AKM, Randomization, ShockLevel
from skassess.schemes import Redraw

DATA, SHOCKS = make_shift_share(80, 12, random_state=0)
WIDE = DATA.filter(like="share_")
SHARES, BARE = WIDE.to_numpy(), DATA.drop(columns=["z", *WIDE])
GROUP = np.arange(12) % 4
strict = pytest.mark.filterwarnings("error::skassess.SkassessWarning")


def fit(data=DATA, matrix=None, formula="y ~ z + control", **options):
    defaults = {"shares": "share_*" if matrix is None else None, "shocks": SHOCKS}
    model = ShiftShareRI(formula, **(defaults | options), random_state=0)
    return model.fit(data, shares=matrix)


def numbers(model):
    return [model.effect_, *(model.test(method).std_error for method in (AKM(), ShockLevel()))]


@strict
@pytest.mark.parametrize(
    "options",
    [
        {"shares": list(WIDE)},
        {"shares": WIDE.columns[::-1]},
        {"shocks": None},
        {"shocks": SHOCKS.tolist()},
        {"shocks": SHOCKS.to_frame()},
        {"shocks": SHOCKS.to_dict()},
        {"shocks": SHOCKS.add_prefix("share_")[::-1]},
        {"shocks": SHOCKS.rename(float)[::-1]},
        {"data": BARE, "matrix": SHARES},
        {"data": BARE, "shares": SHARES},
        {"data": BARE, "matrix": WIDE.iloc[:, ::-1]},
        {"data": BARE, "matrix": sparse.coo_matrix(SHARES)},
        {"data": BARE, "matrix": pd.DataFrame.sparse.from_spmatrix(sparse.csc_array(SHARES))},
        {"data": DATA.set_axis([7] * 80)},
        {"data": DATA.drop(columns="z"), "formula": "y ~ 1 + `the z` + control"},
        {"add_missing": True},
    ],
)
def test_forms_of_shares_and_shocks(options):
    assert numbers(fit(**options)) == pytest.approx(numbers(fit()))


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda v: [f"g{one}" for one in v],
        pd.Categorical,
        lambda v: pd.Series(v, SHOCKS.index)[::-1],
        lambda v: pd.Series(v, SHOCKS.index, dtype="category").to_frame("group")[::-1],
        lambda v: dict(enumerate(v)),
    ],
)
def test_forms_of_shock_clusters_and_controls(form):
    values = form(GROUP)
    assert numbers(fit(shock_clusters=values)) == pytest.approx(numbers(fit(shock_clusters=GROUP)))
    numeric = pd.DataFrame(pd.Series(values) if isinstance(values, dict) else values).dtypes.iloc[0]
    same = GROUP if pd.api.types.is_numeric_dtype(numeric) else np.eye(4)[GROUP]
    assert numbers(fit(shock_controls=values)) == pytest.approx(numbers(fit(shock_controls=same)))


@given(st.permutations(range(12)), st.permutations(range(12)), st.permutations(range(80)))
def test_order_does_not_matter_when_all_is_labelled(columns, shocks, rows):
    clusters = pd.Series(GROUP, SHOCKS.index)
    model = fit(
        BARE.iloc[rows],
        WIDE.iloc[rows, columns],
        shocks=SHOCKS.iloc[shocks],
        shock_clusters=clusters,
    )
    assert numbers(model) == pytest.approx(numbers(fit(shock_clusters=GROUP)))


@pytest.mark.parametrize("series", [True, False])
def test_a_sorted_table_matches_a_bare_matrix_by_position(series):
    table = pd.DataFrame({"shock": SHOCKS.to_numpy(), "group": GROUP}, np.roll(np.arange(12), 1))
    shocks = table.shock if series else table.shock.to_numpy()
    with pytest.warns(SkassessWarning, match="matched by position"):
        model = fit(BARE, SHARES, shocks=shocks, shock_controls=table.group)
    assert numbers(model) == pytest.approx(numbers(fit(shock_controls=GROUP)))


@pytest.mark.parametrize("shocks", [SHOCKS, SHOCKS.to_numpy(), SHOCKS.set_axis(WIDE.columns)])
def test_what_an_assignment_is_given_aligns_with_labelled_shares(shocks):
    draws, model = np.random.default_rng(0).normal(size=(19, 12)), fit(shocks=shocks)
    strata = np.arange(12) // 5
    for plain, *labelled in [
        map(Draws, [draws, pd.DataFrame(draws), pd.DataFrame(draws.T, WIDE.columns)[::-1].T]),
        map(Permutation, [strata, pd.Series(strata), pd.Series(strata, WIDE.columns)[::-1]]),
    ]:
        expected = model.test(Randomization(plain, n_draws=19)).reference
        for one in labelled:
            found = model.test(Randomization(one, n_draws=19)).reference
            np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("shocks", [SHOCKS.reset_index(drop=True), SHOCKS.to_numpy()])
def test_a_function_sees_the_shocks_as_they_were_given(shocks):
    seen = []
    fit(shocks=shocks).test(Randomization(lambda _, one: seen.append(one) or -one, n_draws=1))
    assert seen[0].tolist() == shocks.tolist() and type(seen[0]) is type(shocks)
    assert seen[0][3] == shocks[3]


def test_a_list_of_arrays_is_a_list_of_controls():
    columns = [GROUP, np.arange(12.0) ** 2]
    listed, stacked = (
        fit(shock_controls=one, add_controls=True) for one in (columns, np.column_stack(columns))
    )
    assert numbers(listed) == pytest.approx(numbers(stacked))
    assert len(listed.coef_) == 5


def test_accents_match_however_they_are_encoded():
    shares = pd.DataFrame(SHARES, columns=["caf\u00e9", *"abcdefghijk"])
    shocks = SHOCKS.set_axis(["cafe\u0301", *"abcdefghijk"])[::-1]
    assert fit(BARE, shares, shocks=shocks).effect_ == pytest.approx(fit().effect_)


def test_add_controls_is_a_flag():
    with pytest.raises(InputError, match="True or False"):
        fit(add_controls="no")


def test_a_panels_shares_are_multiplied_block_by_block(monkeypatch):
    monkeypatch.setattr(_sectors, "_MANY_SHARES", 0)
    shares = SHARES * (np.arange(80)[:, None] % 3 == np.arange(12) % 3)
    shares[5], shares[:, 7] = 0, 0
    design, draws = fit(BARE, shares)._design, np.random.default_rng(0).normal(size=(12, 60))
    np.testing.assert_allclose(design.expose(draws), shares @ draws)
    assert len(design.sectors._blocks) == 3


def test_strata_can_name_a_shock_control():
    model = fit(shock_controls=pd.DataFrame({"group": GROUP.astype(str)}))
    named, listed = (model.test(Randomization(Permutation(one))) for one in ("group", GROUP))
    np.testing.assert_array_equal(named.reference, listed.reference)


def test_sparse_shares_and_passes_over_rows_give_the_same(monkeypatch):
    def run():
        model = fit(BARE, SHARES * 0.9 ** np.arange(12), shock_clusters=GROUP, add_missing=True)
        methods = [AKM(), ShockLevel(True), Randomization(statistic="unrestricted")]
        drawn = model.assess(methods, Redraw(), n_draws=60, random_state=0).p_values
        exact = model.assess(methods[:2]).to_frame().rejection_rate
        return [*drawn.ravel(), *exact, *model.shock_level_data().outcome]

    expected = run()
    monkeypatch.setattr(_shares, "_SPARSE_BELOW", 2)
    monkeypatch.setattr(_design, "_MOST_SQUARE", 0)
    assert run() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
def test_one_mask_covers_data_and_shares(form):
    shares, data = SHARES.copy(), BARE.copy()
    shares[3, 5], data.loc[9, "y"] = np.nan, np.nan
    given = form(shares)
    with pytest.warns(SkassessWarning, match=r"2 rows \(missing shares, y\)"):
        model = fit(data, given)
    assert numbers(model) == pytest.approx(numbers(fit(DATA.drop([3, 9]))))
    assert np.isnan(given.sum(axis=1)[3]) or np.isnan(given.iloc[3, 5])
    assert np.flatnonzero(np.isnan(model.predict(data))).tolist() == [3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": SHOCKS.mask(SHOCKS.index == 4)}, r"1 shock is missing \(4\)"),
        ({"shocks": SHOCKS.rename({4: 99})}, 'only the shocks have "99"; only the shares have "4"'),
        ({"shocks": SHOCKS.drop(4)}, 'only the shares have "4"'),
        ({"shocks": SHOCKS.rename({4: 5})}, "labels of the shocks repeat"),
        ({"shocks": [1.0, 2.0]}, "cover 2 shocks, but the shares cover 12"),
        ({"shocks": [[1], [1, 2]]}, "must hold numbers"),
        ({"shocks": "growth"}, "array or a Series"),
        ({"shocks": None, "data": BARE, "matrix": SHARES}, 'no column "z"'),
        ({"shares": None}, "needs shares"),
        ({"shares": "shares*"}, "no column matches"),
        ({"shares": ["share_0", "shore_1"]}, 'Did you mean "share_1"'),
        ({"matrix": SHARES, "shares": "share_*"}, "Give one"),
        ({"matrix": SHARES.T}, r"shape \(12, 80\)"),
        ({"matrix": SHARES * np.inf}, "infinite"),
        ({"matrix": SHARES * 0}, "every share is zero"),
        ({"matrix": SHARES * 100, "add_missing": True}, "sum to at most 1"),
        ({"shock_clusters": [1] * 12}, "one cluster"),
        ({"shock_clusters": GROUP[1:]}, "shock_clusters cover 11"),
        ({"shock_clusters": "sectors"}, 'Did you mean "sector"'),
        ({"shock_controls": [None, *range(11)]}, "missing for 1 shock"),
        ({"formula": "y ~ log(z)"}, "plain name"),
        ({"formula": "y ~ 1 | x ~ z + control"}, "one instrument"),
        ({"shocks": SHOCKS * 0 + 1, "data": BARE, "matrix": SHARES}, "collinear|every row"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


def test_a_column_that_differs_from_shares_times_shocks_is_used_with_a_warning():
    data = DATA.assign(z=DATA.z + 1e-3 * DATA.z.std() * (DATA.index == 0))
    with pytest.warns(SkassessWarning, match="differs from shares @ shocks by up to 0.001"):
        model = fit(data)
    assert model.effect_ == pytest.approx(
        LinearModel("y ~ z + control").fit(data).effect_, rel=1e-12
    )


@pytest.mark.parametrize("method", [AKM(), ShockLevel(), Randomization()], ids=repr)
def test_a_rescaled_instrument_changes_no_test(method):
    plain, rescaled = (
        fit(data, formula="y ~ control | x ~ z").test(method, alternative="greater").p_value
        for data in (DATA, DATA.assign(z=1 - 5 * DATA.z))
    )
    assert rescaled == pytest.approx(plain)


@pytest.mark.parametrize("method", [AKM(), Randomization()], ids=repr)
def test_a_variable_that_is_not_built_from_the_shares(method):
    with pytest.warns(SkassessWarning, match='No shocks reproduce "control"'):
        fit(formula="y ~ control + z", shocks=None).test(method)


@strict
def test_incomplete_shares():
    shares, shocks = SHARES[:, 1:], SHOCKS[1:]
    with pytest.warns(SkassessWarning, match="sum of shares.*add_controls=True"):
        fit(BARE, shares, shocks=shocks)
    with pytest.warns(SkassessWarning, match="shares times shock_controls"):
        fit(shock_controls=GROUP)
    data = BARE.assign(total=shares.sum(axis=1), trait=shares @ GROUP[1:])
    options = {"shocks": shocks, "shock_controls": GROUP[1:]}
    by_hand = fit(data, shares, "y ~ z + control + total + trait", **options)
    added = fit(BARE, shares, add_controls=True, **options)
    assert numbers(added) == pytest.approx(numbers(by_hand))
    np.testing.assert_allclose(
        added.predict(BARE[:9], shares=shares[:9]), by_hand.predict(data)[:9]
    )


def test_collinear_shares_are_dropped_as_in_r_and_named():
    data = DATA.assign(share_12=DATA.share_2 + DATA.share_3, share_13=0.0)
    model = fit(data, shocks=[*SHOCKS, 0, 0])
    with pytest.warns(SkassessWarning, match=r"1 share collinear.*\(share_12\).*ShockLevel"):
        result = model.test(AKM())
    assert result.std_error == pytest.approx(fit().test(AKM()).std_error)
    assert "share_12" in result.notes[0]


def test_more_shocks_than_rows():
    for method, shocks in [(AKM(), SHOCKS), (Randomization(), None), (ShockLevel(), None)]:
        with pytest.raises(
            InputError, match=r"more shocks than rows \(12 against 10\).*ShockLevel"
        ):
            fit(DATA[:10], shocks=shocks).test(method)
    assert 0 < fit(DATA[:10]).test(ShockLevel()).p_value < 1
    assert "rotemberg" not in fit(DATA[:10], shocks=None).diagnostics()


def test_a_standard_error_that_collapses_is_not_printed():
    data, shocks = make_shift_share(300, 40, concentration=0, random_state=0)
    shares = data.filter(like="share_").to_numpy()
    repeated = 0.97 * shares[np.arange(300) // 3] + 0.03 * shares
    data = data[["y"]].assign(place=np.arange(300) // 3)
    with pytest.raises(InputError, match=r"standard error is about \d% of the true one"):
        fit(data, repeated, "y ~ z | place", shocks=shocks).test(AKM())
    spanned = fit(formula="y ~ z + " + " + ".join(WIDE.columns[2:]))
    with pytest.raises(InputError, match="collapses to zero"):
        spanned.test(ShockLevel())
    assert len(spanned.test(ShockLevel(True)).conf_set.intervals) <= 1


def test_methods_that_do_not_apply():
    with pytest.raises(InputError, match="ShiftShareRI"):
        LinearModel("y ~ z").fit(DATA).test(AKM())
    with pytest.raises(InputError, match="term under study"):
        fit().test(term="control")
    with pytest.raises(InputError, match="do not vary"):
        fit(shock_controls=SHOCKS).test()
    with pytest.raises(InputError, match="nothing of the outcome"):
        fit(DATA.assign(y=DATA.control)).test()


def test_scikit_learn():
    model = fit(shock_clusters=GROUP)
    for copy in (pickle.loads(pickle.dumps(model)), clone(model).fit(DATA)):
        assert copy.test().p_value == model.test().p_value
    assert pickle.loads(pickle.dumps(model.test(AKM(True)))).p_value_at(0) > 0
    expected = cross_validate(LinearModel("y ~ z + control"), DATA)["test_score"]
    np.testing.assert_allclose(
        cross_validate(model, DATA.drop(columns="z"))["test_score"], expected
    )
    search = GridSearchCV(ShiftShareRI("y ~ z + control"), {"add_missing": [False, True]})
    assert search.fit(DATA, shares=SHARES).best_score_ == pytest.approx(expected.mean())
    with pytest.raises(InputError, match="pass their shares"):
        fit(BARE, SHARES).predict(BARE[:5])


def long_panel():
    data = BARE.assign(town=np.arange(80) // 2, year=[1990, 2000] * 40)
    long = pd.DataFrame(SHARES[:, :11], pd.MultiIndex.from_frame(data[["town", "year"]]))
    return data, long.rename_axis(columns="sector").stack().rename("share").reset_index()


@strict
def test_long_table_gives_each_period_its_own_shocks():
    data, long = long_panel()
    options = {"unit": "town", "sector": "sector", "time": "year"}
    shares = shares_from_long(long.sample(frac=1, random_state=0), data, **options)
    for year in (1990, 2000):
        expected = SHARES[:, :11] * (data.year == year).to_numpy()[:, None]
        np.testing.assert_array_equal(shares.xs(year, axis=1, level="year"), expected)
    fixed = shares_from_long(long[long.year == 1990].drop(columns="year"), data, **options)
    np.testing.assert_array_equal(fixed.xs(2000, axis=1, level="year")[1::2], SHARES[::2, :11])

    shocks = pd.Series(np.sin(np.arange(22)), shares.columns).swaplevel().sort_index()
    for matrix, values in [(shares, shocks), (shares.to_numpy(), np.sin(np.arange(22)))]:
        table = fit(data, matrix, shocks=values, add_missing=True).shock_level_data()
        rest = SHARES[:, 11]
        assert table.weight[22:].tolist() == pytest.approx(
            [rest[::2].sum() / 80, rest[1::2].sum() / 80]
        )
        assert table.cluster.nunique() == 23


def test_long_table_messages():
    (data, long), options = long_panel(), {"unit": "town", "sector": "sector", "time": "year"}
    with pytest.raises(InputError, match="give time="):
        shares_from_long(long, data, unit="town", sector="sector")
    with pytest.raises(InputError, match="no town, year of the table"):
        shares_from_long(long.assign(town=long.town + 100), data, **options)
    with pytest.warns(SkassessWarning, match="Left out 11 rows"):
        shares = shares_from_long(
            long, data.assign(town=data.town.mask(data.index == 4)), **options
        )
    assert fit(data, shares, shocks=np.arange(22)).dropped_rows_ == {"missing shares": 1}
    with pytest.raises(InputError, match="shocks are missing for 1 sector"):
        shares_from_long(long, data, **options, shocks=pd.Series(0.0, shares.columns[1:]))


def test_codes_with_leading_zeros_join_their_numbers():
    long = pd.DataFrame({"fips": ["01001", "12001"], "sector": ["a", "b"], "share": [0.3, 0.7]})
    data = pd.DataFrame({"fips": [12001.0, 1001.0]})
    found = shares_from_long(long, data, unit="fips", sector="sector")
    np.testing.assert_array_equal(found, [[0, 0.7], [0.3, 0]])
