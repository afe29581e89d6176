"""Equations (1), (2) and (7) of Hsieh, König and Liu, written out for a list of all graphs."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from tests import oracles

LINKS = "edges + absdiff('x') + kstar(2) + cyclic_triangles"


class Game(NamedTuple):
    link: np.ndarray  # δ₀ to δ₃
    peer: float
    sigma: float
    x: np.ndarray
    u: np.ndarray
    base: np.ndarray

    def without(self, people):
        return self._replace(
            **{name: np.delete(getattr(self, name), people) for name in ("x", "u", "base")}
        )

    def _ties_worth(self, graphs, triangle_weight):
        pairs = (
            self.link[0] + self.link[1] * abs(self.x[:, None] - self.x) + self.u[:, None] + self.u
        )
        others = graphs.sum(-1, keepdims=True) - graphs
        worth = pairs + self.link[2] * others + triangle_weight * self.link[3] * (graphs @ graphs)
        return (graphs * worth).sum((-2, -1))

    def reach(self, graphs):
        return np.linalg.inv(np.eye(len(self.x)) - self.peer * graphs)

    def welfare(self, graphs, y):
        friends = (graphs @ y[..., None])[..., 0]
        return self._ties_worth(graphs, 1) + (y * (self.base + self.peer * friends - y / 2)).sum(-1)

    def potential(self, graphs, y):
        friends = (graphs @ y[..., None])[..., 0]
        effort = (y * (self.base + self.peer / 2 * friends - y / 2)).sum(-1)
        return (self._ties_worth(graphs, 2 / 3) / 2 + effort) / self.sigma**2

    def log_weight(self, graphs):
        """Of each graph, with the actions integrated out."""
        reach = self.reach(graphs)
        return self.potential(graphs, reach @ self.base) + np.linalg.slogdet(reach)[1] / 2

    def expected(self, cap):
        """Welfare and total activity under the stationary law."""
        graphs = oracles.all_graphs(len(self.x), False, cap)
        reach, chance = self.reach(graphs), special.softmax(self.log_weight(graphs))
        curvature = self.peer * graphs - np.eye(len(self.x)) / 2
        noise = self.sigma**2 * (curvature * reach).sum((-2, -1))
        y = reach @ self.base
        return {
            "welfare": chance @ (self.welfare(graphs, y) + noise),
            "activity": chance @ y.sum(1),
        }

    def assert_drawn(self, ties, actions, cap):
        graphs = oracles.all_graphs(len(self.x), False, cap)
        oracles.assert_drawn_from(ties, graphs, self.log_weight(graphs))
        ties = np.asarray(ties, float)
        root = np.linalg.cholesky(np.eye(len(self.x)) - self.peer * ties)
        white = ((actions - self.reach(ties) @ self.base)[:, None] @ root)[:, 0] / self.sigma
        assert stats.kstest(white.ravel(), "norm").pvalue > 1e-4
        assert abs(white.T @ white / len(white) - np.eye(len(self.x))).max() < 6 / len(white) ** 0.5


def game(nodes, seed=0):
    rng = np.random.default_rng(seed)
    x, u = rng.normal(size=nodes), rng.normal(0, 0.3, nodes)
    return Game(np.array([-0.7, 0.3, -0.15, 0.25]), 0.2, 0.9, x, u, 0.6 + 0.5 * x + 0.8 * u)


def parameters(game, groups=1):
    """The same game as the sites of the ready model."""
    sites = {"link": game.link, "peer": game.peer, "sigma": game.sigma, "intercept": 0.6}
    return sites | {"own": 0.5, "loading": 0.8, "heterogeneity": np.tile(game.u, groups)}
