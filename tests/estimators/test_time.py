import numpy as np
import pandas as pd
import pytest

from skassess import InputError
from skassess._design._sample import Sample


def times(values):
    found = Sample(pd.DataFrame({"t": values})).times("t", "test")
    return (found - found.min()).tolist()


@pytest.mark.parametrize(
    "values",
    [
        ["Q12011", "Q42010", "Q32011"],
        ["2011q1", "2010q4", "2011q3"],
        ["2020m10", "2020m9", "2020m12"],
        ["29/02/2020", "31/01/2020", "30/04/2020"],
        ["Jan 2021", "Dec 2020", "Mar 2021"],
        ["01jan2011", "01jan2010", "01jan2013"],
        ["10", "9", "12"],
        pd.to_datetime(["2020-01-13", "2020-01-06", "2020-01-27"]),
        pd.PeriodIndex(["2011Q1", "2010Q4", "2011Q3"], freq="Q"),
        pd.Categorical(["mid", "early", "last"], ["early", "mid", "late", "last"], ordered=True),
        np.array([2001, 2000, 2003], dtype="int16"),
    ],
)
def test_time_is_in_calendar_order_and_gaps_keep_their_length(values):
    assert times(values) == [1, 0, 3]


@pytest.mark.parametrize(
    ("values", "message"),
    [(["01/02/2020", "02/01/2020"], "day or the month"), (["before", "after"], "does not read")],
)
def test_text_is_never_sorted_as_text(values, message):
    with pytest.raises(InputError, match=message):
        times(values)
