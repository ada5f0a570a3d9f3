"""An SEIR model with media and five unknowns, and 40 weeks of cases simulated from it."""

import numpy as np
import pandas as pd

import epimedia as em

PEOPLE = 1e6
DAYS = 7.0 * np.arange(41)
TRUTH = {"beta": 0.45, "m": 2e-4, "I0": 20, "rho": 0.3, "k": 20}
RANGES = {"beta": (0.1, 2), "m": (1e-6, 1e-2), "I0": (1, 1000), "rho": (0.01, 1), "k": (1, 1000)}

# Its values are the middles of the ranges, so that a fit does not start from the truth.
MODEL = em.Model(
    time_unit="day",
    infected=["E", "I"],
    states={"S": f"{PEOPLE} - I0", "E": 0, "I": "I0"},
    parameters={
        name: {"value": sum(ends) / 2, "range": ends, "estimate": True}
        for name, ends in RANGES.items()
    },
    flows={
        "infection": f"S -> E : beta*exp(-m*I)*S*I/{PEOPLE}",
        "onset": "E -> I : E/3",
        "removal": "I -> : I/4",
    },
    observations={"cases": {"count": "rho*onset", "noise": "negbin", "dispersion": "k"}},
    scenarios={"no_media": {"m": 0}},
)


def simulated(seed, **changes):
    values = TRUTH | changes
    onsets = em.simulate(MODEL.with_values(values), DAYS, flows=True)["onset"][1:]
    mean, k = values["rho"] * onsets, values["k"]
    cases = np.random.default_rng(seed).negative_binomial(k, k / (k + mean))
    return pd.DataFrame({"day": DAYS[1:], "cases": cases})
