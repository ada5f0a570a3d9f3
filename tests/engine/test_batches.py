import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import equations, sir, stacked
from hypothesis import given
from hypothesis import strategies as st

import epimedia as em

HARD = sir(
    states={"M": 0},
    parameters={"k": 1, "limit": 50},
    equations={"M": "k*(I - M)"},
    flows={"infection": "S -> I : if(I > limit, 0.2, 1)*beta*S*I/N/(1 + M/500)"},
    events={"jab": {"when": "t >= 40", "set": {"S": "0.9*S"}}},
)


def test_a_run_is_the_same_alone_in_a_batch_and_on_any_threads():
    random, times = np.random.default_rng(1), np.arange(200.0)
    varied = {"k": 10 ** random.uniform(-1, 6, 100), "limit": random.uniform(20, 400, 100)}
    one, three = (em.simulate(HARD, times, varied, workers=w, flows=True) for w in (1, 3))
    assert one["I"].shape == (100, 200)
    for name in one:
        np.testing.assert_array_equal(one[name], three[name])
    for index in range(0, 100, 7):
        model = HARD.with_values({name: values[index] for name, values in varied.items()})
        alone = em.simulate(model, times, flows=True)
        np.testing.assert_array_equal(stacked(alone), stacked(one)[:, index])


@given(st.integers(1, 199))
def test_a_short_run_is_the_start_of_a_longer_one(days):
    short, long = (em.simulate(HARD, until=until, step=1) for until in (days, 200))
    assert short.times.tolist() == list(range(days + 1))
    np.testing.assert_array_equal(stacked(short), stacked(long)[:, : days + 1])


def test_the_grid_includes_both_ends():
    assert em.simulate(sir(), until=0.4, step=0.1).times.tolist() == [0, 0.1, 0.2, 0.3, 0.4]
    assert em.simulate(sir(), until=10, step=4).times.tolist() == [0, 4, 8, 10]


def test_what_is_computed_from_a_varied_parameter_follows_it():
    runs = em.simulate(sir(parameters={"beta": "3*gamma"}), [0, 1e4], {"N": [1e3, 1e6], "gamma": 1})
    assert runs["S"][:, 0].tolist() == [990, 999_990]
    assert runs["R"][1, 1] == pytest.approx(0.94048e6, rel=1e-5)


def test_initial_values_can_vary():
    assert em.simulate(sir(), [0], {"I": [1, 2]})["S"].tolist() == [[999], [998]]


class TestFlows:
    def test_totals_reconcile_with_the_states_when_two_flows_share_their_ends(self):
        model = sir(flows={"cure": "I -> R : 0.05*I"})
        runs = em.simulate(model, [0, 1, 5, 5.5, 80, 200], flows=True)
        np.testing.assert_allclose(runs["infection"][1:], -np.diff(runs["S"]), atol=1e-10)
        np.testing.assert_allclose((runs["recovery"] + runs["cure"])[1:], np.diff(runs["R"]))
        np.testing.assert_allclose(runs["recovery"], 2 * runs["cure"])

    def test_each_total_covers_its_own_interval_however_small(self):
        times = np.array([10.0, 11, 13, 100, 101])
        model = em.Model(states={"x": 1}, flows={"out": "x -> : x"})
        expected = [0, *-np.diff(np.exp(-times))]
        np.testing.assert_allclose(
            em.simulate(model, times, flows=True)["out"], expected, rtol=1e-6
        )

    def test_a_negative_flow_is_warned_of_and_followed(self):
        with pytest.warns(em.EpimediaWarning, match=r"'recruitment1' is negative \(-181.66"):
            runs = em.simulate("sis-two-patch", [1000])
        assert runs["S1"][0] + runs["I1"][0] == pytest.approx(95_000)

    def test_a_state_driven_below_zero_is_warned_of_and_not_hidden(self):
        with pytest.warns(em.EpimediaWarning, match="drive 'x' below 0 by t = 2"):
            assert em.simulate(equations({"x": 1.5}, x="-1"), [1, 2])["x"][1] == pytest.approx(-0.5)


class TestFailures:
    @pytest.mark.parametrize(
        ("rate", "message"),
        [
            ("x^2", r"blows up at t = 1: 'x' grows without bound"),
            ("x", r"'x' grows without bound, and overflows at t = 460"),
            ("1/(1 - t)^2", r"t = 1\b.*'x'"),
            ("1/(1 - t)", r"t = 1\b.*'x'"),
            ("sqrt(2 - t)", r"'x'.* undefined at t = 2\b"),
            ("-1/x", r"t = 0.5\b.*'x'"),
        ],
    )
    def test_a_single_run_says_when_and_where(self, rate, message):
        with pytest.raises(em.ComputationError, match=message):
            em.simulate(equations({"y": 1, "x": 1}, y="-y/100", x=rate), [1000])

    def test_trouble_past_the_horizon_is_no_failure(self):
        runs = em.simulate(equations({"x": 1}, x="x^2"), [0.999])
        assert runs["x"][0] == pytest.approx(1000, rel=1e-5)

    def test_failed_runs_leave_the_rest_intact(self):
        model = equations({"x": 1}, {"a": -1}, x="a*x^2")
        a = -np.linspace(0.1, 1, 40)
        a[[3, 20]] = 0.5, math.nan
        start = np.where(np.arange(40) == 30, -1.0, 1.0)
        with pytest.warns(em.EpimediaWarning, match="3 of 40 runs failed; run 3"):
            runs = em.simulate(model, [0, 1, 5], {"a": a, "x": start})
        blown, undefined, negative = runs.failures
        assert (blown.run, blown.state, blown.time) == (3, "x", pytest.approx(2))
        assert (undefined.run, undefined.message) == (20, "'a' is not a finite number")
        assert (negative.run, negative.state) == (30, "x")
        np.testing.assert_allclose(runs["x"][3], [1, 2, math.nan])
        assert np.isnan(runs["x"][[20, 30]]).all()
        good = np.setdiff1d(range(40), [3, 20, 30])
        np.testing.assert_allclose(runs["x"][good, 2], 1 / (1 - 5 * a[good]), rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [2, 1]}, "in order"),
        ({"times": [-1, 1]}, "from 0 on"),
        ({"times": []}, "list of numbers"),
        ({"times": ["a"]}, "must be numbers"),
        ({}, "no horizon"),
        ({"until": 1e12, "step": 1}, "past the limit"),
        ({"times": range(10**12)}, "past the limit"),
        ({"times": np.arange(1e5), "parameters": {"beta": np.ones(10**5)}}, "past the limit"),
        ({"until": 1, "step": 0}, "step must be a positive"),
        ({"until": 1, "rtol": 1e-20}, "rtol must lie"),
        ({"until": 1, "workers": 0}, "workers must be"),
        ({"until": 1, "parameters": {"bta": [1]}}, "Did you mean 'beta'"),
        ({"until": 1, "parameters": {"beta": [1, 2], "gamma": [1, 2, 3]}}, "gamma has 3"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(em.InputError, match=message):
        em.simulate(sir(), **arguments)


def test_a_state_that_nothing_moves_is_pointed_out():
    with pytest.warns(em.EpimediaWarning, match="'M' never changes"):
        em.simulate(sir(states={"M": 0}), [1])


def test_to_pandas():
    assert list(em.simulate(sir(), [0, 1]).to_pandas()) == ["t", "S", "I", "R"]
    runs = em.simulate(sir(), [0, 1, 2], {"beta": [0.2, 0.4]})
    table = runs.to_pandas().set_index(["run", "t"])
    assert table.loc[(1, 2.0), "I"] == runs["I"][1, 2]


def test_an_unknown_series_suggests_a_known_one():
    with pytest.raises(KeyError, match="flows=True"):
        em.simulate(sir(), [1])["infection"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_hours_of_work(workers):
    program = f"""
import os, signal, threading, numpy, epimedia as em
signal.signal(signal.SIGINT, signal.default_int_handler)
em.simulate("sir-seasonal", [1])
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
em.simulate("sir-seasonal", [1e5], {{"alpha": numpy.ones(100_000)}}, workers={workers})
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGINT
    assert b"KeyboardInterrupt" in done.stderr
