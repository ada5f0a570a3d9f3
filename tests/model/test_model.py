import doctest
import pickle

import numpy as np
import pytest
from helpers import sir

import epimedia as em
from epimedia.model import model as model_module


def test_the_docstring_example():
    results = doctest.testmod(model_module)
    assert (results.attempted, results.failed) == (2, 0)


def test_values_follow_what_they_are_computed_from_and_the_original_stays():
    model = sir(parameters={"beta": "r*gamma", "r": 2})
    changed = model.with_values(gamma=np.float32(0.5), I=1)
    assert (changed.parameters["beta"], changed.states["S"]) == (1, 999)
    assert (model.parameters["beta"], model.states["S"]) == (0.2, 990)


def test_a_model_cannot_be_changed_in_place():
    states = {"x": 1}
    model = em.Model(states=states, equations={"x": "-x"})
    states["x"] = 2
    assert model.states["x"] == 1
    with pytest.raises(TypeError):
        model.states["x"] = 2
    with pytest.raises(AttributeError):
        model.name = "other"


def test_a_scenario_replaces_parameters_initial_values_and_definitions():
    model = sir(
        definitions={"f": 1},
        flows={"infection": "S -> I : f*beta*S*I/N"},
        scenarios={"still": {"gamma": 0, "I": 5, "f": "0*t"}},
    )
    assert em.simulate(model.with_scenario("still"), [50])["I"].tolist() == [5]


def test_a_model_survives_pickling():
    model = em.load("awareness").with_values(nu=0.3)
    assert pickle.loads(pickle.dumps(model)) == model != em.load("awareness")


def test_rounding_does_not_make_a_remainder_negative():
    model = em.Model(
        states={"S": "1 - I - R", "I": 0.9, "R": 0.1}, flows={"f": "I -> R : I", "g": "S -> R : S"}
    )
    assert 0 <= em.simulate(model, [1])["S"][0] < 1e-15


def test_twelve_groups_give_twelve_series():
    names = [f"I{k}" for k in range(1, 13)]
    model = em.Model(
        states=dict.fromkeys(names, 1), equations={name: f"-{name[1:]}*{name}" for name in names}
    )
    runs = em.simulate(model, [0.1])
    assert [runs[name][0] for name in names] == pytest.approx(np.exp(-0.1 * np.arange(1, 13)))


def test_definitions_that_double_at_each_line_are_refused():
    definitions = {"d0": "S"} | {f"d{k + 1}": f"sin(d{k}) + cos(d{k})" for k in range(100)}
    with pytest.raises(em.InputError, match="limit on size or nesting"):
        sir(definitions=definitions)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.with_values(gama=1), "Did you mean 'gamma'"),
        (lambda m: m.with_values({"β": 1}), "Did you mean 'beta'"),
        (lambda m: m.with_values(I=-1), "'I' is negative"),
        (lambda m: m.with_values(N=0, I=0), "division by zero"),
        (lambda m: m.with_values(beta=float("nan")), "must be a number"),
        (lambda m: m.with_values(beta=[1, 2]), "For a batch"),
        (lambda m: m.with_values(beta="S"), "must be constant"),
        (lambda m: m.with_scenario("none"), "There are no scenarios"),
    ],
)
def test_bad_changes_are_refused(change, message):
    with pytest.raises(em.InputError, match=message):
        change(sir())


def test_the_public_names_all_load():
    assert all(getattr(em, name).__name__ == name for name in em.__all__)
