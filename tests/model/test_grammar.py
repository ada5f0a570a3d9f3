import math

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import epimedia as em
from epimedia.model.calculus import derivative
from epimedia.model.evaluate import Evaluator
from epimedia.model.faults import Fault
from epimedia.model.functions import CALLS
from epimedia.model.grammar import parse
from epimedia.model.printing import to_text

VALUES = {"a": 0.7, "S": 1.9, "lambda": 0.31, "β": 2.3}


def value_of(tree, **changes):
    return float(Evaluator({sympy.Symbol(n): v for n, v in (VALUES | changes).items()})(tree))


def _binary(form, function):
    return lambda x, y: (form.format(x[0], y[0]), function(x[1], y[1]))


def _unary(form, function):
    return lambda x: (form.format(x[0]), function(x[1]))


SMOOTH = [
    _unary("-({})", lambda x: -x),
    _unary("sin({})", math.sin),
    _unary("atan({})", math.atan),
    _unary("exp(tanh({}))", lambda x: math.exp(math.tanh(x))),
    _unary("log(1 + ({})^2)", lambda x: math.log(1 + x**2)),
    _unary("(2 + cos({}))**a", lambda x: (2 + math.cos(x)) ** 0.7),
    _unary("sqrt(1 + ({})²)", lambda x: math.sqrt(1 + x**2)),
]
PAIRED = [
    _binary("({}) + ({})", lambda x, y: x + y),
    _binary("({}) − ({})", lambda x, y: x - y),
    _binary("({}) × ({})", lambda x, y: x * y),
    _binary("({})/(2 + sin({}))", lambda x, y: x / (2 + math.sin(y))),
]
KINKED = [
    _binary("min({}, {})", min),
    _binary("max({}, abs({}))", lambda x, y: max(x, abs(y))),
    _binary("if(a < S and not β <= 1, {}, {})", lambda x, y: x),
    _binary("(a > S or a == S)*({}) + ({})", lambda x, y: y),
]


def expressions(paired):
    """Pairs of a text and its value, built side by side."""
    leaves = st.sampled_from([*VALUES.items(), ("2", 2), ("1.5e-1", 0.15), ("pi", math.pi)])
    return st.recursive(
        leaves,
        lambda inner: st.one_of(
            *(st.builds(form, inner) for form in SMOOTH),
            *(st.builds(form, inner, inner) for form in paired),
        ),
        max_leaves=7,
    )


@given(expressions(PAIRED + KINKED))
@settings(max_examples=150)
def test_text_means_what_it_says_and_prints_back(pair):
    text, expected = pair
    tree = parse(text).tree
    assert value_of(tree) == pytest.approx(expected, abs=1e-10)
    assert value_of(parse(to_text(tree)).tree) == pytest.approx(expected, abs=1e-10)


@given(expressions(PAIRED + KINKED))
def test_compiled_code_agrees(pair):
    text, expected = pair
    states = {name: VALUES[name] for name in ("a", "S")} | {
        "x": {"initial": 0, "range": [-1e9, 1e9]}
    }
    model = em.Model(
        states=states, parameters={"lambda": 0.31, "β": 2.3}, equations={"a": 0, "S": 0, "x": text}
    )
    assert em.simulate(model, [1])["x"][0] == pytest.approx(expected, abs=1e-10)


@given(expressions(PAIRED))
@settings(max_examples=100)
def test_derivatives_agree_with_differences(pair):
    tree = parse(pair[0]).tree
    difference = (value_of(tree, a=0.7 + 1e-6) - value_of(tree, a=0.7 - 1e-6)) / 2e-6
    assert value_of(derivative(tree, sympy.Symbol("a"))) == pytest.approx(
        difference, rel=1e-5, abs=1e-6
    )


@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if call.arity == 1])
def test_the_slope_of_every_function(name):
    tree = parse(f"{name}(a + 1)" if name == "acosh" else f"{name}(a)").tree
    difference = (value_of(tree, a=0.7 + 1e-6) - value_of(tree, a=0.7 - 1e-6)) / 2e-6
    assert value_of(derivative(tree, sympy.Symbol("a"))) == pytest.approx(difference, abs=1e-8)


TOKENS = [
    *CALLS,
    *"+-*/^(),<>",
    "**",
    "==",
    "and",
    "not",
    "a",
    "S",
    "t",
    "pi",
    "0",
    "1",
    "9",
    "1e308",
    " ",
]


@given(st.lists(st.sampled_from(TOKENS), max_size=14).map("".join) | st.text(max_size=20))
@settings(max_examples=600)
def test_any_text_is_read_or_refused_with_a_message(text):
    try:
        model = em.Model(states={"S": 1}, parameters={"a": 2}, equations={"S": text})
    except em.InputError as error:
        assert "'S'" in str(error)
    else:
        assert np.isfinite(model.states["S"])


NUMBERS = st.sampled_from(["0", "1", "9", "99", "0.123456789", "1e308", "1e-308", "a", "pi", "-pi"])
FORMS = ["({})^({})", "({})*({})", "({})/({})", "({})-({})", "mod({}, {})", "exp({})^floor({})"]


@given(
    st.recursive(
        NUMBERS, lambda x: st.builds(str.format, st.sampled_from(FORMS), x, x), max_leaves=8
    )
)
@settings(max_examples=300)
def test_hostile_arithmetic_ends_and_prints_back(text):
    try:
        tree = parse(text).tree
    except Fault:
        assume(False)
    assert parse(to_text(tree)).tree.free_symbols <= tree.free_symbols


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1.2 × 10⁻⁸", 1.2e-8),
        ("1 < 2 < 2", 0),
        ("not 1 > 2 and 2 ≥ 2", 1),
        ("1 or 1 and 0", 1),
        ("mod(-1, 7)", 6),
        ("max(1, 5, 3)", 5),
        (".5 + 5.", 5.5),
    ],
)
def test_precedence_and_spelling(text, expected):
    assert value_of(parse(text).tree) == expected


def test_a_high_power_of_a_ratio_does_not_overflow():
    model = em.Model(
        states={"I": 3e6, "x": 0}, parameters={"K": 2e6}, equations={"I": 0, "x": "(I/K)^60"}
    )
    assert em.simulate(model, [1])["x"][0] == pytest.approx(1.5**60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "syntax error"),
        ("S.real", "syntax error"),
        ("beta S", "products with \\*"),
        ("S(1 - S)", r"write S\*\("),
        ("S(t - 5)", "Delays are not supported"),
        ("e^(-S)", r"exp\(x\)"),
        ("pow(S, 2)", r"a\^b"),
        ("1 if S else 2", r"Write if\(test"),
        ("Exp(S)", "Did you mean 'exp'"),
        ("(S", "Close the open bracket"),
        ("if(S, 1)", r"Write if\(test, a, b\)"),
        ("0,5*S", "decimals with a point"),
        ("S/(1 - 1)", "division by zero"),
        ("sqrt(-1)", "no finite real value"),
        ("sqrt(-pi)*S", "root of a negative number"),
        ("9^9^9^9", "no finite real value"),
        ("S^1000000", "past the limit of 100"),
        ("1e999999999", "out of range"),
        ("(" * 500 + "S" + ")" * 500, "nesting past the limit"),
        ("-" * 5000 + "S", "nesting past the limit"),
        ("S+" * 6000 + "S", "more than 10,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_their_cause(text, message):
    with pytest.raises(em.InputError, match=message):
        em.Model(states={"S": 1}, equations={"S": text})
