"""Models with patches, and the same equations typed for NumPy."""

import numpy as np

import epimedia as em


def two_patches():
    """The built-in sis-two-patch, from the equations of one patch."""
    rows = [
        {"patch": 1, "N": 95000, "a": 0.12, "gamma": "1/10", "d": "1/(78*365)"},
        {"patch": 2, "N": 105000, "a": 0.11, "gamma": "1/12", "d": "1/(70*365)"},
    ]
    rows[0]["A"] = "(0.008 + 1/(78*365))*95000 - 0.009*105000"
    rows[1]["A"] = "(0.009 + 1/(70*365))*105000 - 0.008*95000"
    return em.Model(
        infected=["I"],
        until=2000,
        states={"S": "N - I", "I": 1000},
        parameters={"N": 1, "a": 0, "b": 0.02, "gamma": 1, "d": 0, "A": 0},
        flows={
            "recruitment": "-> S : A",
            "infection": "S -> I : (a - b*I/(1 + I))*S*I/(S + I)",
            "recovery": "I -> S : gamma*I",
            "death_S": "S -> : d*S",
            "death_I": "I -> : d*I",
        },
        scenarios={"no_media": {"b": 0}},
        patches={"table": rows, "travel": [[1, 2, 0.008], [2, 1, 0.009]], "moves": ["S", "I"]},
    )


class Network:
    """SEIRS with a media state, of which a share `w` is national."""

    def __init__(self, count, links=3, ring=False, seed=0, **more):
        random = np.random.default_rng(seed)
        self.count, self.names = count, [f"p{k}" for k in range(count)]
        self.N, self.beta = random.integers(5e4, 2e5, count), random.uniform(0.2, 0.6, count)
        self.rates = np.zeros((count, count))  # origin, destination
        for k in range(count):
            others = [count - 1] if ring else 2 + random.choice(count - 2, links - 1, replace=False)
            self.rates[k, (k + np.r_[1, others]) % count] = random.uniform(
                1e-3, 1e-2, len(others) + 1
            )
        self.travel = [
            (self.names[i], self.names[j], self.rates[i, j]) for i, j in np.argwhere(self.rates)
        ]
        seeded = [10] + [None] * (count - 1)
        tables = {
            "infected": ["E", "I"],
            "until": 365,
            "states": {"S": "N - I", "E": 0, "I": 0, "R": 0, "M": 0},
            "parameters": {"N": 1, "beta": 0, "gamma": 0.25, "omega": 0.01, "w": 0.3, "k": 0.005},
            "definitions": {"caution": f"1/(1 + k*((1 - w)*M + w*total(M)/{count}))"},
            "flows": {
                "infection": "S -> E : caution*beta*S*I/N",
                "onset": "E -> I : E/2",
                "recovery": "I -> R : gamma*I",
                "waning": "R -> S : omega*R",
            },
            "equations": {"M": "0.02*I - M/10"},
            "scenarios": {"no_media": {"k": 0}},
            "patches": {
                "table": {"patch": self.names, "N": self.N, "beta": self.beta, "I": seeded},
                "travel": self.travel,
                "moves": ["S", "E", "I", "R"],
            },
        }
        self.model = em.Model(
            **{k: v | more.pop(k) if k in more else v for k, v in tables.items()}, **more
        )
        self.moves = self.rates.T - np.diag(self.rates.sum(axis=1))

    def field(self, t, y):
        S, E, I, R, M = y.reshape(5, -1)
        new = self.beta * S * I / self.N / (1 + 0.005 * (0.7 * M + 0.3 * M.mean()))
        local = [0.01 * R - new, new - E / 2, E / 2 - I / 4, I / 4 - 0.01 * R]
        moved = [rate + self.moves @ x for rate, x in zip(local, (S, E, I, R), strict=True)]
        return np.concatenate([*moved, 0.02 * I - M / 10])

    def jacobian(self, y):
        return np.transpose([self.field(0, y + 1e-30j * e).imag * 1e30 for e in np.eye(len(y))])

    def susceptible(self):
        """Where travel alone takes the population."""
        matrix = np.vstack([self.moves[1:], np.ones(self.count)])
        return np.linalg.solve(matrix, np.r_[np.zeros(self.count - 1), self.N.sum()])

    def r0(self, factor=1):
        stays = [np.linalg.inv(rate * np.eye(self.count) - self.moves) for rate in (0.25, 0.5)]
        K = (factor * self.beta * self.susceptible() / self.N)[:, None] * (stays[0] @ stays[1] / 2)
        return abs(np.linalg.eigvals(K)).max()
