"""What a user should know before trusting a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epimedia.engine.solve import Array
from epimedia.inference.estimates import Estimate
from epimedia.inference.maximum import Problem
from epimedia.inference.posterior import MIXED, Marginal
from epimedia.inference.space import Space


def doubts_of_estimates(
    estimates: Mapping[str, Estimate], space: Space, is_found: Any, values: int
) -> Iterator[str]:
    if values < 2 * len(space):
        yield (
            f"{values} values are few for {len(space)} parameters; the intervals and the AIC "
            "assume many more"
        )
    for x, found in zip(space.unknowns, is_found.T, strict=True):
        estimate, (low, high) = estimates[x.name], (x.axis.low, x.axis.high)
        span = (
            f"its range, {low:.4g} to {high:.4g}"
            if x.is_bounded
            else f"the range searched, {low:.4g} to {high:.4g}"
        )
        is_low, is_high = x.share(estimate.lower) <= 1e-6, x.share(estimate.upper) >= 1 - 1e-6
        if is_low and is_high:
            yield f"'{x.name}' is not identified: the data allow all of {span}"
        elif estimate.at_bound:
            yield f"'{x.name}' sits on the {'lower' if is_low else 'upper'} bound of {span}"
        elif not estimate.identified:
            yield (
                f"'{x.name}' is not identified from {'below' if is_low else 'above'}: its "
                f"interval ends at a bound of {span}"
            )
        elif estimate.upper > 100 * estimate.lower > 0:
            yield f"'{x.name}' is barely identified: its interval spans a factor of over 100"
        if not found.all():
            yield f"the profile of '{x.name}' did not converge, so its interval may be too narrow"


@np.errstate(all="ignore")
def residuals(problem: Problem, point: Array) -> dict[str, Array]:
    """In standard deviations of the noise."""
    pairs = zip(problem.tracks.items(), problem.likelihood.expected(point[None]), strict=True)
    return {
        name: x.noise.residual(track.values, x.centre, x.width)[0] for (name, track), x in pairs
    }


def doubts_of_residuals(problem: Problem, point: Array) -> Iterator[str]:
    for name, z in residuals(problem, point).items():
        z, count = np.clip(z, -1e6, 1e6), len(z)
        if (square := float(np.mean(z * z))) > max(2, 1 + 6 / count**0.5):
            yield (
                f"'{name}' scatters {square**0.5:.2g} times as much as its noise allows, so the "
                "intervals are too narrow"
            )
        z = np.clip(z, -4, 4)
        if (
            count >= 10
            and z.any()
            and (link := z[1:] @ z[:-1] / (z @ z)) > max(0.3, 2.3 / count**0.5)
        ):
            yield (
                f"the residuals of '{name}' run in streaks (autocorrelation {link:.2f}): the model "
                "misses something, so intervals are too narrow and AIC differences too large"
            )


def doubts_of_chains(posterior: Mapping[str, Marginal], ess: int) -> Iterator[str]:
    if unmixed := [
        name for name, x in posterior.items() if not x.rhat < MIXED + 0.005 or x.ess < 0.9 * ess
    ]:
        worst = max(x.rhat for x in posterior.values())
        least = min(x.ess for x in posterior.values())
        yield (
            f"the chains have not converged for {', '.join(unmixed)} (R-hat up to {worst:.3f}, "
            f"effective sample size down to {least:,.0f}); fix or constrain what is not identified"
        )
