import pickle

import numpy as np
import pytest
from helpers import reference, sir
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

import epimedia as em

TEXT = """
time_unit = "week"
[states]
x = 0
[inputs]
news = { file = "news.csv", column = "count" }
[equations]
x = "news"
[scenarios.no_media]
news = 0
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "news.csv").write_text("date;count\n2021-01-09;2\n2021-01-16;\n2021-01-23;6\n")
    (tmp_path / "model.toml").write_text(TEXT)
    return tmp_path / "model.toml"


def test_an_input_is_joined_across_gaps_and_held_at_its_ends(path):
    assert em.simulate(path, [1, 3, 5])["x"] == pytest.approx([2, 10, 22])
    assert em.simulate(em.load(path).with_scenario("no_media"), [5])["x"] == 0
    path.write_text("start = 2021-01-16\n" + TEXT)
    assert em.simulate(path, [1])["x"] == pytest.approx([5])


def test_a_model_with_inputs_can_be_stored_anywhere(path, tmp_path):
    model = em.load(path)
    (tmp_path / "news.csv").unlink()
    em.convert(model, path)
    for twin in (em.load(path), pickle.loads(pickle.dumps(model))):
        assert em.simulate(twin, [5])["x"] == pytest.approx([22])


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 9), st.floats(-5, 5)), min_size=2, max_size=8))
def test_the_integral_is_the_trapezoids(rows):
    gaps, values = np.transpose(rows)
    times = (np.cumsum(gaps) - gaps[0]) / 10
    inputs = {"u": {"times": times.tolist(), "values": values.tolist()}}
    model = em.Model(states={"x": 100}, inputs=inputs, equations={"x": "u"})
    assert em.simulate(model, times)["x"] - 100 == pytest.approx(
        cumulative_trapezoid(values, times, initial=0), abs=1e-7
    )


def test_one_day_of_news_is_not_stepped_over_and_the_model_can_be_analysed():
    values = np.zeros(400)
    values[[20, 300]] = 50
    model = sir(
        inputs={"news": {"times": list(range(400)), "values": values.tolist()}},
        flows={"infection": "S -> I : beta*exp(-sqrt(news))*S*I/N", "waning": "R -> S : R/50"},
        until=305,
    )

    def rates(t, x):
        new = 0.3 * np.exp(-np.sqrt(np.interp(t, np.arange(400), values))) * x[0] * x[1] / 1000
        return [x[2] / 50 - new, new - x[1] / 10, x[1] / 10 - x[2] / 50]

    expected = reference(rates, [990, 10, 0], [305], max_step=0.5, rtol=1e-9)
    assert em.simulate(model, [305])["I"] == pytest.approx(expected[1], rel=1e-6)
    result = em.analyze(model)
    assert (result.r0.value, result.r0.new_infections[0].rate.count("news")) == (
        pytest.approx(3),
        1,
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"count"', '"cuont"', r"line 6: input 'news'(.|\n)*Did you mean 'count'"),
        ("news.csv", "none.csv", "line 6: input 'news'"),
        ('"week"', '"generation"', "cannot be counted in the time unit"),
        ('file = "news.csv", ', "", "there are no values in input 'news'"),
        ('file = "news.csv"', "times = [2, 1], values = [1, 2]", "do not rise"),
        ('file = "news.csv"', "times = [0, 1, 2.00001e6], values = [1, 2, 1]", "even grid"),
        (
            "[scenarios",
            '[observations]\ny = { count = "xx" }\n[scenarios',
            "unknown name 'xx' in observation 'y'",
        ),
        (
            "[scenarios",
            '[observations]\ny = { level = "x", noise = "negbin" }\n[scenarios',
            "needs dispersion",
        ),
        (
            "[scenarios",
            '[observations]\ny = { level = "x", noise = "poison" }\n[scenarios',
            "'poisson'",
        ),
        ("[scenarios", "[observations]\ny = { sd = 1 }\n[scenarios", "a count or a level"),
        (
            "[scenarios",
            "[forecast]\ndrift = { q = 1 }\n[scenarios",
            "unknown parameter 'q' to drift",
        ),
    ],
)
def test_faults(path, old, new, message):
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(em.InputError, match=message):
        em.load(path)
