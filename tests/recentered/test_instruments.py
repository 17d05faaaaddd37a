"""Ready instruments against dense or looped calculations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn import clone
from sklearn.metrics.pairwise import haversine_distances

from skassess import InputError, RecenteredIV
from skassess.assignment import Normal, Permutation
from skassess.instruments import (
    Eligibility,
    LogShiftShare,
    MarketAccess,
    NearestTreated,
    ShiftShare,
    SimulatedEligibility,
    Spillover,
)

ROWS = pd.DataFrame(index=range(9))


def random_links(rng, n_links):
    origin, destination = rng.integers(9, size=(2, n_links))
    return pd.DataFrame({"origin": origin, "destination": destination}).assign(
        cost=rng.uniform(0.5, 2, n_links)
    )


def floyd_warshall(links, directed=False):
    costs = np.where(np.eye(9), 0, np.inf)
    for a, b, cost in links[["origin", "destination", "cost"]].itertuples(index=False):
        for pair in [(a, b)] if directed else [(a, b), (b, a)]:
            costs[pair] = min(costs[pair], cost)
    for k in range(9):
        costs = np.minimum(costs, costs[:, [k]] + costs[[k]])
    return costs


@given(st.integers(0, 10_000), st.booleans())
def test_market_access(seed, directed):
    rng = np.random.default_rng(seed)
    planned, existing = random_links(rng, 20), random_links(rng, 4)
    planned["line"] = rng.choice(list("abcde"), 20)
    built = pd.Series(rng.integers(2, size=5), list("edcba"))
    places = pd.DataFrame({"place": range(9), "people": rng.uniform(1, 9, 9)})
    after = pd.concat([planned[built[planned.line].to_numpy() == 1], existing])
    new, old = (
        np.exp(-0.3 * floyd_warshall(t, directed)) @ places.people for t in (after, existing)
    )
    access = MarketAccess(
        planned, node="place", size="people", decay=0.3, existing=existing, directed=directed
    )
    np.testing.assert_allclose(access(built, places[::-1]), np.log(new / old)[::-1], atol=1e-12)


def test_market_access_with_a_power_and_without_the_own_market():
    roads = pd.DataFrame({"origin": ["a", "junction"], "destination": ["junction", "b"]})
    access = MarketAccess(
        roads, node="town", size=pd.Series({"a": 3.0, "b": 5.0}), own=False, growth=False
    )
    towns = pd.DataFrame({"town": ["b", "a", "a"]})
    access.set_params(decay=lambda cost: cost**-2)
    np.testing.assert_allclose(access([1, 1], towns), np.log([3 / 4, 5 / 4, 5 / 4]))
    with pytest.raises(InputError, match="growth is undefined"):
        access.set_params(growth=True)([1, 1], towns)


@given(st.integers(0, 10_000))
def test_spillovers(seed):
    rng = np.random.default_rng(seed)
    links = random_links(rng, 14).query("origin < destination")
    links = links.drop_duplicates(["origin", "destination"])
    treated, neighbours = rng.integers(2, size=9), np.zeros((9, 9))
    neighbours[links.origin, links.destination] = neighbours[links.destination, links.origin] = 1
    number = neighbours @ treated
    expected = {"count": number, "any": number > 0, "share": number / neighbours.sum(1).clip(1)}
    for kind, values in expected.items():
        for network in (links, neighbours + np.eye(9), sparse.coo_array(neighbours)):
            np.testing.assert_allclose(Spillover(network, kind)(treated, ROWS), values)
    to_others = np.where((treated == 1) & (np.eye(9) == 0), floyd_warshall(links), np.inf)
    distance = Spillover(links.rename(columns={"cost": "weight"}), "distance", max_distance=4)
    np.testing.assert_allclose(distance(treated, ROWS), to_others.min(axis=1).clip(max=4))


def test_spillovers_follow_labels_and_not_the_order_of_rows():
    links = pd.DataFrame({"origin": [0, 1], "destination": [1, 2]})
    people = pd.DataFrame({"id": [2, 0, 1], "treated": [0, 0, 1]})
    spillover = Spillover(links, node="id")
    for shocks in ("treated", [0, 1, 0], pd.Series([1, 0, 0], [1, 2, 0])):
        assert spillover(shocks, people).tolist() == [1, 1, 0]


def test_the_nearest_treated_place():
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(-40, 40, (20, 2)), columns=["lat", "lon"])
    treated = np.arange(20) % 4 == 0
    km = 6371 * haversine_distances(np.radians(places))
    expected = np.where(treated & (np.eye(20) == 0), km, np.inf).min(axis=1)
    np.testing.assert_allclose(NearestTreated("lat", "lon")(treated, places), expected)


def test_shift_shares():
    shares = pd.DataFrame({"s_20": [0.5, 0.1], "s_3": [0.2, 0.9]})
    growth = pd.Series({3: 2.0, 20: 1.2})
    for given_as, shocks in (("s_*", growth), (sparse.csr_array(shares.to_numpy()), [1.2, 2.0])):
        np.testing.assert_allclose(ShiftShare(given_as)(shocks, shares), [1.0, 1.92])
        np.testing.assert_allclose(LogShiftShare(given_as)(shocks, shares), np.log([1.3, 1.92]))
    model = RecenteredIV("y ~ z", instrument=LogShiftShare("s_*"), shocks=growth, random_state=0)
    with pytest.raises(InputError, match=r"in draw \d+: .* not positive"):
        model.set_params(assignment=Normal()).fit(shares.assign(y=[0, 1]))


def test_eligibility_by_a_table_of_policies():
    rng = np.random.default_rng(0)
    policies = pd.DataFrame({"parent": [100, 150, 120, 90], "other": [0, 50, 90, 90]}, list("abcd"))
    people = pd.DataFrame(
        {"state": rng.choice(list("dcba"), 80), "income": rng.uniform(0, 200, 80)}
    )
    people["parent"], people["w"] = rng.random(80) < 0.5, rng.uniform(1, 2, 80)

    def rule(policy, X):
        return X.income <= np.where(X.parent, policy[:, 0], policy[:, 1])

    under = pd.DataFrame({s: rule(np.tile(p, (80, 1)), people) for s, p in policies.iterrows()})
    own = Eligibility("state", rule)
    assert own(policies, people).tolist() == [under[s][i] for i, s in enumerate(people.state)]
    assert own.exposed(policies, people).tolist() == (under.nunique(axis=1) > 1).tolist()
    within = np.where(people.state < "c", under.a != under.b, under.c != under.d)
    assert own.exposed(policies, people, strata=[0, 0, 1, 1]).tolist() == within.tolist()
    simulated = SimulatedEligibility("state", rule, by="parent", weights="w")(policies, people)
    for i, (state, parent) in enumerate(zip(people.state, people.parent, strict=True)):
        share = np.average(under[state], weights=people.w * (people.parent == parent))
        assert simulated[i] == pytest.approx(share)
    model = RecenteredIV("w ~ z", instrument=own, shocks=policies, assignment=Permutation())
    np.testing.assert_allclose(model.fit(people).expected_instrument_, under.mean(axis=1))
    assert (model.implied_weights() > 0).tolist() == own.exposed(policies, people).tolist()


LINKS = pd.DataFrame({"origin": [0, 1, 2], "destination": [1, 2, 0]})
THREE = pd.DataFrame({"a": [0, 1, 2], "b": [0.2, 0.3, 0.4], "c": [0.1, 0.0, 0.3]})


@pytest.mark.parametrize(
    "instrument",
    [
        MarketAccess(LINKS),
        Spillover(LINKS.assign(weight=[1, 2, 3]), "distance"),
        NearestTreated("a", "b"),
        ShiftShare(["a", "b", "c"]),
        Eligibility("a", "b"),
        SimulatedEligibility("a", "b"),
    ],
)
def test_instruments_clone_and_pickle(instrument):
    model = RecenteredIV("c ~ z", instrument=instrument, shocks=[1, 1, 0], assignment=Permutation())
    copy = pickle.loads(pickle.dumps(clone(model).fit(THREE)))
    each = [instrument(np.roll([1, 1, 0], k), THREE) for k in range(3)]
    np.testing.assert_allclose(copy.expected_instrument_, np.mean(each, axis=0))


@pytest.mark.parametrize(
    ("instrument", "shocks", "message"),
    [
        (MarketAccess(LINKS), [1, 0], "3 links but 2 shocks"),
        (MarketAccess(LINKS), [1, 0.5, 0], "0 or 1"),
        (MarketAccess(LINKS + 1), [1, 0, 0], "node="),
        (MarketAccess(LINKS.assign(cost=0)), [1, 0, 0], "above zero"),
        (Spillover(np.ones((2, 2))), [1, 0, 0], "shape"),
        (Spillover(LINKS, "distance"), [1, 0, 0], "max_distance"),
        (Spillover(np.tri(3), "distance"), [1, 0, 1], "symmetric"),
        (ShiftShare(["a", "b"]), [1, 0, 0], "cover 2 shocks"),
        (ShiftShare(["a", "b"]), pd.Series({"a": 1, "d": 2}), "do not match"),
        (Eligibility("a", "b"), pd.Series({0: 1, 1: 2}), "2 cannot be found"),
    ],
)
def test_bad_input(instrument, shocks, message):
    with pytest.raises(InputError, match=message):
        instrument(shocks, THREE)
