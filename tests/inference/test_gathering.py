"""What --weeks and --cumulative do to each kind of column."""

import numpy as np
import pandas as pd
import pytest
from helpers import quietly

import epimedia as em

DAYS = np.arange(1.0, 57)
FREE = {"value": 1, "range": [1e-3, 1e3], "estimate": True}
MODEL = em.Model(
    time_unit="day",
    states={"x": 0},
    parameters={"a": FREE, "b": FREE, "c": FREE, "N": 1},
    inputs={"dose": {"default": 0}},
    equations={"x": "1"},
    observations={
        "cases": {"count": "a*N"},
        "beds": {"level": "b*x"},
        "seen": {"level": "c*dose"},
    },
)
DAILY = pd.DataFrame(
    {
        "date": pd.date_range("2021-01-03", periods=56),
        "people": 10,
        "cases": 20,
        "beds": 3 * DAYS,
        "dose": DAYS,
        "seen": 4 * DAYS,
    }
)


@pytest.mark.parametrize("weeks", [None, "mmwr"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_only_counts_are_summed_or_differenced(weeks, cumulative):
    data = DAILY.assign(cases=20 * DAYS) if cumulative else DAILY
    result = quietly(
        em.fit, MODEL, data, columns={"N": "people"}, weeks=weeks, cumulative=cumulative
    )
    assert [x.value for x in result.estimates.values()] == pytest.approx([2, 3, 4], rel=1e-4)


def test_a_column_that_is_called_cumulative_is_differenced_whatever_comes_later():
    later = np.random.default_rng(0).integers(1, 5000, 26)
    data = DAILY.assign(cumulative_cases=np.r_[20 * DAYS[:30], later])
    columns = {"cases": "cumulative_cases"}
    result = quietly(em.fit, MODEL, data, columns=columns, cumulative=True, end="2021-01-30")
    assert result.estimates["a"].value == pytest.approx(20, rel=1e-4)


def test_daily_reports_that_turn_weekly_cover_their_weeks():
    data = pd.concat([DAILY[:21], DAILY[27::7].assign(cases=140)])[["date", "cases", "dose"]]
    result = quietly(em.fit, MODEL, data)
    assert result.estimates["a"].value == pytest.approx(20, rel=1e-4)
    assert "the times are uneven" in result.warnings[0]
