"""Compiled functions against Python's `math`, seen through one short step of x' = f(a)."""

import math

import numpy as np
import pytest
from helpers import equations, signed

import epimedia as em

RANDOM = np.random.default_rng(0)
WIDE = np.concatenate([RANDOM.uniform(-3, 3, 300), RANDOM.uniform(-300, 300, 300), [0, 1e-30]])
POSITIVE = 10 ** np.concatenate([RANDOM.uniform(-1, 1, 300), RANDOM.uniform(-60, 60, 300)])
UNIT = RANDOM.uniform(-0.99, 0.99, 100)


def compiled(text, points):
    model = equations({"a": signed(points[0]), "x": signed(0)}, {"p": 1.7, "n": 3}, a=0, x=text)
    return em.simulate(model, [1], {"a": points})["x"][:, 0]


@pytest.mark.parametrize(
    ("text", "expected", "points"),
    [
        ("exp(a)", math.exp, WIDE),
        ("exp(a) - 1", math.expm1, WIDE),
        ("log(a)", math.log, POSITIVE),
        ("log(1 + a)", math.log1p, POSITIVE),
        ("log10(a)", math.log10, POSITIVE),
        ("sqrt(a)", math.sqrt, POSITIVE),
        ("a^p", lambda a: a**1.7, POSITIVE),
        ("a^n", lambda a: a**3, WIDE),
        ("a^-2.5", lambda a: a**-2.5, POSITIVE),
        ("a^7", lambda a: a**7, UNIT),
        ("2^a", lambda a: 2**a, WIDE),
        ("sin(1000*a)", lambda a: math.sin(1000 * a), WIDE),
        *((f"{name}(a)", getattr(math, name), WIDE) for name in ("sin", "cos", "tan", "atan")),
        *((f"{name}(a)", getattr(math, name), WIDE) for name in ("sinh", "cosh", "tanh", "asinh")),
        *((f"{name}(a)", getattr(math, name), UNIT) for name in ("asin", "acos", "atanh")),
        ("acosh(a)", math.acosh, 1 + POSITIVE),
        ("floor(a) + ceil(a)", lambda a: math.floor(a) + math.ceil(a), WIDE[:-1]),
        ("mod(a, p)", lambda a: a % 1.7, WIDE[:300]),
        ("min(a, 1, p) + max(a, 0) + abs(a)", lambda a: min(a, 1) + max(a, 0) + abs(a), WIDE),
        (
            "(a > 0 and not a > 1) + 2*(a <= 0 or a != a)",
            lambda a: (0 < a <= 1) + 2 * (a <= 0),
            WIDE,
        ),
    ],
)
def test_functions(text, expected, points):
    np.testing.assert_allclose(compiled(text, points), list(map(expected, points)), rtol=1e-13)


@pytest.mark.parametrize("text", ["log(a)", "a^p", "sqrt(a)", "exp(log(a))", "exp(-1000*a)"])
def test_what_is_undefined_fails_its_run(text):
    with pytest.warns(em.EpimediaWarning, match="1 of 2 runs failed; run 1"):
        assert np.isnan(compiled(text, np.array([1.0, -1.0]))).tolist() == [False, True]
