"""What Borusyak and Hull show, on their island, on the China shock and on eligibility."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skassess import InputError, LinearModel, RecenteredIV
from skassess.assignment import Permutation
from skassess.datasets import make_island
from skassess.inference import Cluster
from skassess.instruments import Eligibility, LogShiftShare, ShiftShare, SimulatedEligibility


@pytest.fixture(scope="module")
def island():
    """The island, with market access under 1,500 road networks."""
    made = make_island(random_state=0)
    options = {name: made[name] for name in ("instrument", "shocks", "assignment")}
    made.model = RecenteredIV("growth ~ access", n_draws=1500, random_state=1, **options)
    made.networks = made.model.fit(made.data).counterfactual_instruments()
    return made


def test_central_regions_expect_more_access(island):
    expected = island.model.expected_instrument_
    assert np.corrcoef(expected, island.data.centrality)[0, 1] > 0.9
    points = 10 * island.data[["lat", "lon"]].to_numpy()
    blocks = np.abs(points[:, None] - points).sum(axis=2)
    every_road = island.instrument(np.ones(112), island.data)
    np.testing.assert_allclose(every_road, np.log((2 ** (-0.1 * blocks)).sum(axis=1)))


def test_adjustments_remove_the_bias_and_sets_cover(island):
    rng, centrality, found = np.random.default_rng(0), island.data.centrality, []
    for _ in range(300):
        access, *draws = island.networks.T[rng.choice(1500, 200, replace=False)]
        growth = access + centrality + 0.5 * rng.normal(size=64)
        data = pd.DataFrame({"growth": growth, "access": access})
        row = [np.polyfit(access, growth, 1)[0]]
        for adjust in ("recenter", "control"):
            model = RecenteredIV("growth ~ access", adjust=adjust)
            model.fit(data, counterfactuals=np.transpose(draws))
            row += [model.effect_, 1.0 in model.test().conf_set]
        found.append(row)
    ols, recentered, covers, controlled, covers_too = np.array(found, dtype=float).T
    assert np.median(ols) > 1.2
    for estimates in (recentered, controlled):
        assert np.median(estimates) == pytest.approx(1, abs=0.06)
    for covered in (covers, covers_too):
        assert covered.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))


def test_balance_rejects_a_wrong_assignment(island):
    rng, data = np.random.default_rng(0), island.data.drop(columns="access")
    ends = island.roads.map(data.centrality.get)
    central = ends.sum(axis=1) > ends.sum(axis=1).median()
    built = (rng.random(112) < np.where(central, 0.9, 0.1)).astype(int)
    model = RecenteredIV(
        "growth ~ access", instrument=island.instrument, shocks=built, n_draws=199, random_state=0
    )
    model.set_params(assignment=Permutation()).fit(data)
    assert model.test_balance("centrality").p_value <= 0.01
    assert model.test_balance(["centrality", "lat", "lon"]).p_value <= 0.01
    assert model.test_assignment().p_value <= 0.05
    model.set_params(assignment=Permutation(strata=central.to_numpy())).fit(data)
    assert model.test_balance("centrality").p_value > 0.05


def test_the_assignment_test_holds_its_level_with_more_rows_than_draws():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(100):
        z, y, *draws = rng.normal(size=(21, 500))
        model = RecenteredIV("y ~ z").fit(
            pd.DataFrame({"z": z}), y, counterfactuals=np.transpose(draws)
        )
        p_values.append(model.test_assignment().p_value)
    assert np.mean(np.array(p_values) <= 0.2) == pytest.approx(0.2, abs=0.12)


@pytest.fixture(scope="module")
def china(shared):
    folder = shared / "data" / "adh_bhj"
    places = pd.read_stata(
        folder / "location_level.dta", columns=["czone", "year", "y", "x", "z", "wei", "t2"]
    )
    shocks = pd.read_stata(folder / "shocks.dta").set_index(["year", "sic87dd"]).g.astype(float)
    long = pd.read_csv(folder / "shares_long.csv.gz")
    rows = pd.MultiIndex.from_frame(places[["czone", "year"]]).get_indexer(
        pd.MultiIndex.from_frame(long[["czone", "year"]])
    )
    columns = shocks.index.get_indexer(pd.MultiIndex.from_frame(long[["year", "sic87dd"]]))
    return places, sparse.csr_array((long.ind_share, (rows, columns)), (1444, 794)), shocks


def test_the_china_shock_converges_to_the_closed_form(china, recwarn):
    places, shares, shocks = china
    closed = shares @ shocks.groupby("year").transform("mean").to_numpy()
    target = LinearModel("y ~ t2 + mu | x ~ z", weights="wei").fit(places.assign(mu=closed))
    model = RecenteredIV("y ~ t2 | x ~ z", instrument=ShiftShare(shares), shocks=shocks)
    model.set_params(assignment=Permutation(strata="year"), adjust="control", weights="wei")
    # The variance of a permuted sum, within each period.
    variance = 0
    for _, block in shocks.reset_index().groupby("year"):
        some = shares[:, block.index].toarray()
        variance += some.var(axis=1) * len(block) * block.g.var()
    for n_draws in (100, 6400):
        model.set_params(n_draws=n_draws, random_state=0).fit(places)
        errors = (model.expected_instrument_ - closed)[variance > 0]
        in_standard_errors = errors / np.sqrt(variance[variance > 0] / n_draws)
        assert 0.5 < np.sqrt(np.mean(in_standard_errors**2)) < 1.5
    assert model.effect_ == pytest.approx(target.effect_, abs=0.005)
    assert not recwarn


def test_the_log_instrument_on_the_china_shock(china):
    places, shares, shocks = china
    factors = np.exp(shocks / 100)
    model = RecenteredIV("y ~ t2 | x ~ log_z", instrument=LogShiftShare(shares), shocks=factors)
    model.set_params(assignment=Permutation(strata="year"), weights="wei", n_draws=199)
    model.set_params(random_state=0).fit(places)
    realized = model.expected_instrument_ + model.recentered_instrument_
    by_hand = np.log(shares @ factors + 1 - shares.sum(axis=1))
    np.testing.assert_allclose(realized, by_hand, atol=1e-12)
    assert model.effect_ in model.test().conf_set
    with pytest.raises(InputError, match="not positive"):
        model.set_params(shocks=shocks).fit(places)


def test_recentered_eligibility_is_more_precise_than_the_simulated_instrument():
    rng, found = np.random.default_rng(0), []
    people = pd.DataFrame({"state": np.arange(3000) % 40, "income": rng.lognormal(5.3, 0.7, 3000)})
    own, simulated = Eligibility("state", "income"), SimulatedEligibility("state", "income")
    for seed in range(30):
        limits = rng.permutation(np.repeat([60.0, 138.0], 20))
        data = people.assign(x=own(limits, people), simulated=simulated(limits, people))
        data["y"] = 0.3 * data.x - 0.2 * np.log(data.income) + 0.4 * rng.normal(size=3000)
        classic = LinearModel("y ~ 1 | x ~ simulated", inference=Cluster("state")).fit(data)
        model = RecenteredIV("y ~ x", instrument=own, shocks=limits, assignment=Permutation())
        model.set_params(n_draws=99, random_state=seed, inference=Cluster("state"))
        model.set_params(subset="exposed").fit(data.assign(exposed=own.exposed(limits, data)))
        found.append([(m.effect_ - 0.3, m.test().std_error) for m in (classic, model)])
    errors, std_errors = np.transpose(found)
    spread = np.sqrt(np.mean(errors**2, axis=1))
    assert spread[1] < 0.65 * spread[0]
    assert std_errors[1].mean() < 0.55 * std_errors[0].mean()


def test_controlling_for_a_noisy_mean_is_reported():
    # With 40 draws the bias is 2 / 41, and the standard error is 1 / sqrt(rows).
    def test(n_rows, adjust):
        exposure, noise, shocks = np.random.default_rng(0).normal(size=(3, n_rows))
        data = pd.DataFrame({"y": 2 * exposure + noise, "z": exposure + shocks})
        draws = exposure[:, None] + np.random.default_rng(1).normal(size=(n_rows, 40))
        return RecenteredIV("y ~ z", adjust=adjust).fit(data, counterfactuals=draws).test()

    biased = test(40_000, "control")
    assert biased.estimate == pytest.approx(2 / 41, abs=3 / 200)
    (note,) = biased.notes
    assert float(note.split("about ")[1].split()[0]) == pytest.approx(200 * 2 / 41, rel=0.35)
    assert not test(40_000, "recenter").notes and not test(30, "control").notes
