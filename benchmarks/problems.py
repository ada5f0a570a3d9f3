"""The benchmark problems, with their equations typed again from the papers for the peers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import epimedia as em

RUNS = 2048
TIMES = np.arange(731.0)


@dataclass(frozen=True)
class Problem:
    model: em.Model
    varied: dict[str, np.ndarray]
    equations: Callable  # (states, parameters by name, exp) -> derivatives

    def rates(self, y, varied_values, exp):
        values = dict(self.model.parameters) | dict(zip(self.varied, varied_values, strict=True))
        return self.equations(y, values, exp)

    @property
    def start(self):
        return np.array(list(self.model.states.values()))

    @property
    def table(self):
        """(run, varied parameter)"""
        return np.column_stack(list(self.varied.values()))


def _awareness(y, p, exp):
    Sm, Su, Im, Iu, H, _, Me = y
    force = p["beta_u"] * (Iu + p["delta_i"] * Im)
    unaware, aware = Su * force, p["delta_s"] * Sm * force
    alerted = p["beta_m"] * Su * Me - p["mu_s"] * Sm
    return [
        alerted - aware,
        -alerted - unaware,
        aware + p["nu"] * Iu - (p["d0"] + p["alpha"] + p["mu_i"]) * Im,
        unaware + p["mu_i"] * Im - (p["d0"] + p["alpha"] + p["nu"]) * Iu,
        p["alpha"] * (Iu + Im) - (p["d1"] + p["gamma"]) * H,
        p["gamma"] * H,
        p["rho_i"] * (Iu + Im) + p["rho_h"] * H - p["rho"] * Me,
    ]


def _sei(y, p, exp):
    S, E, I = y
    new = p["mu"] * exp(-p["m"] * I) * S * I
    return [
        p["b"] * S * (1 - S * (1 / p["K"])) - new,
        new - (p["c"] + p["d"]) * E,
        p["c"] * E - p["gamma"] * I,
    ]


def problems(runs=RUNS):
    uniform = np.random.default_rng(0).uniform
    awareness = {"beta_u": uniform(8e-8, 1.1e-7, runs), "beta_m": uniform(4.5e-8, 1.4e-7, runs)}
    sei = {"mu": uniform(1.2e-8, 6e-8, runs), "m": uniform(0, 6e-6, runs)}
    return {
        "awareness-full": Problem(em.load("awareness-full"), awareness, _awareness),
        "sei-exponential": Problem(em.load("sei-exponential"), sei, _sei),
    }
