"""The posterior, by emcee's ensemble with differential-evolution moves (ter Braak)."""

from dataclasses import dataclass

import numpy as np

from epimedia.dynamics.progress import working_on
from epimedia.engine.solve import Array
from epimedia.inference.likelihood import Likelihood
from epimedia.inference.mixing import effective_size, rhat

MIXED = 1.01  # R-hat
_WARM_UP, _BLOCK, _MOST_STEPS = 300, 400, 12_000
_KEPT_STEPS = 500


@dataclass(frozen=True)
class Marginal:
    mean: float
    sd: float
    lower: float
    upper: float
    rhat: float
    ess: float


def marginal(draws: Array) -> Marginal:
    """Of (chain, step)."""
    lower, upper = np.quantile(draws, [0.025, 0.975]).tolist()
    mixing = (rhat(draws), effective_size(draws)) if np.ptp(draws) else (1.0, float(draws.size))
    return Marginal(float(draws.mean()), float(draws.std(ddof=1)), lower, upper, *mixing)


def sample(likelihood: Likelihood, best: Array, ess: int, random: np.random.Generator) -> Array:
    """Points of the cube, (walker, step, coordinate), thinned. It stops once they have mixed."""
    import emcee

    size, unknowns = len(best), likelihood.space.unknowns

    @np.errstate(all="ignore")
    def log_density(points: Array) -> Array:
        inside = ((points > 0) & (points < 1)).all(axis=1)
        found = np.full(len(points), -np.inf)
        if inside.any():
            priors = sum(x.log_prior(points[inside, k]) for k, x in enumerate(unknowns))
            found[inside] = likelihood.height(points[inside]) + priors
        return np.where(np.isfinite(found), found, -np.inf)

    walkers = 32 * max(2, -(-size // 5))
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    sampler = emcee.EnsembleSampler(walkers, size, log_density, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(random.integers(2**32)).get_state()
    points = 1 - abs(1 - abs(best + random.normal(0, 1e-4, (walkers, size))))
    with np.errstate(invalid="ignore"):
        working_on("warming up the chains")
        state = sampler.run_mcmc(points, _WARM_UP, store=False, skip_initial_state_check=True)
        steps, thin = 0, 1
        chains = np.zeros((walkers, 0, size))
        while steps < _MOST_STEPS:
            sampler.reset()
            state = sampler.run_mcmc(
                state, _BLOCK // 2, thin_by=thin, skip_initial_state_check=True
            )
            steps += _BLOCK // 2 * thin
            chains = np.concatenate([chains, sampler.get_chain().transpose(1, 0, 2)], axis=1)
            # The start is dropped as well, in case warming up took longer.
            kept = chains[:, chains.shape[1] // 8 :]
            least = min(effective_size(kept[..., k]) for k in range(size))
            working_on(f"sampling: step {steps:,}, effective sample size {least:,.0f}")
            if least >= ess and max(rhat(kept[..., k]) for k in range(size)) < MIXED:
                break
            if chains.shape[1] > _KEPT_STEPS:
                chains, thin = chains[:, 1::2], 2 * thin
    return kept
