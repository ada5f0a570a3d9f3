"""Systems with known bifurcations, written as a user would write them."""

from helpers import equations, signed, typed

import epimedia as em


def ab():
    """AUTO's demo ab."""
    rates = {"u": "-u + p*(1 - u)*exp(v)", "v": "-v + 14*p*(1 - u)*exp(v) - 2*v"}
    return equations({"u": 0, "v": 0}, {"p": 0}, **rates)


def pp2():
    """AUTO's demo pp2."""
    rates = {"u": "3*u*(1 - u) - u*v - p*(1 - exp(-5*u))", "v": "-v + 3*u*v"}
    return equations({"u": 0.5, "v": 0.5}, {"p": 0}, **rates)


def backward_sirs(size=1):
    """From florinav/EpidCRNmodels, with `size` people for each of its units."""
    return typed(
        "I",
        {"S": 0.4 * size, "I": 0.01 * size, "R": 0},
        {"beta": 2, "n": size},
        {"new": "beta*S*I/n*(1 + 124*I/n)"},
        S="3/64*n - 3/32*S - new + 5/512*R",
        I="new - (1 + 3/32)*I",
        R="I - (5/512 + 3/32)*R",
    )


def saturated_treatment():
    """Zhou and Fan, with the values of florinav/EpidCRNmodels."""
    return typed(
        "I",
        {"S": 100, "I": 5},
        {"omega": 7, "alpha": 6},
        {"new": "0.01*S*I/(1 + 0.001*I)"},
        S="16 - 0.12*S - new",
        I="new - 0.44*I - alpha*I/(omega + I)",
    )


def bykov():
    """The catalytic oscillator of the MatCont manual."""
    return typed(
        "",
        {"x": 0.1, "y": 0.1, "s": 0.1},
        {"q": 1, "k": 0.4},
        {"z": "1 - x - y - s"},
        x="5*z^2 - 2*x^2 - 10*x*y",
        y="q*z - 0.1*y - 10*x*y",
        s="0.0675*(z - k*s)",
    )


def adaptive_control():
    """From the MatCont manual."""
    states = {"x": signed(0.1), "y": signed(0), "z": signed(0)}
    return equations(states, {"a": 0.8}, x="y", y="z", z="-a*z - y - x + x^2")


def measles():
    """Krylova and Earn's seasonal model."""
    return typed(
        "i",
        {"s": 0.06, "i": 0.001},
        {"r": 17, "amplitude": 0.08},
        {"B": "28.1*r*(1 + amplitude*cos(2*pi*t))"},
        s="0.02 - B*s*i - 0.02*s",
        i="B*s*i - 28.1*i",
    )


def closed_sirs(population, **start):
    """A closed population, with incidence that grows faster than the infected do."""
    return em.Model(
        infected=["I"],
        states={"S": "N - I - R", "I": "N/100", "R": 0} | start,
        parameters={"N": population, "beta": 0.2},
        flows={
            "infection": "S -> I : beta*S*I/N*(1 + 40*I/N)",
            "recovery": "I -> R : 0.2*I",
            "waning": "R -> S : 0.02*R",
        },
    )
