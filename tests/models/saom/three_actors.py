"""Many groups of three actors, whose exact likelihood comes from a matrix exponential."""

import itertools

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

import jaxnet as jn
from tests import oracles

X = np.array([-1.0, 0.2, 0.8])  # a covariate with mean zero
OTHERS = [(1, 2), (0, 2), (0, 1)]


def _toggled(state, i, j, directed):
    new = state.copy()
    new[i, j] = 1 - new[i, j]
    new[j, i] = new[j, i] if directed else new[i, j]
    return new


def _directed(state, i):
    """Parameters: rate, density, recip, transTrip, outRate."""
    options = [state, *(_toggled(state, i, j, True) for j in OTHERS[i])]
    values = [[0, x[i].sum(), x[i] @ x[:, i], x[i] @ x @ x[i], 0] for x in options]
    yield [1, 0, 0, 0, state[i].sum()], options, values


def _with_behavior(state, i):
    """Parameters: rate, density, absDiffX(z), and for z on the diagonal rate, linear, outdeg."""
    z, ties = np.diag(state), state - np.diag(np.diag(state))
    options = [state, *(_toggled(state, i, j, False) for j in OTHERS[i])]
    rows = [(x - np.diag(z))[i] for x in options]
    yield [1, 0, 0, 0, 0, 0], options, [[0, x.sum(), x @ abs(z - z[i]), 0, 0, 0] for x in rows]
    steps = [0, *(step for step in (-1, 1) if 0 <= z[i] + step <= 2)]
    options = [state + step * np.diag(np.arange(3) == i) for step in steps]
    yield [0, 0, 0, 1, 0, 0], options, [[0, 0, 0, 0, s, s * ties[i].sum()] for s in steps]


class Groups:
    """`effects` picks among the parameters above, whose rates are on the log scale."""

    def __init__(self, behavior, effects, truth, missing=0.0, count=150):
        self.behavior, self.effects = behavior, effects
        states = oracles.all_graphs(3, not behavior)
        if behavior:
            levels = itertools.product([0.0, 1, 2], repeat=3)
            states = np.array([ties + np.diag(z) for z in levels for ties in states])
        place = {state.tobytes(): k for k, state in enumerate(states)}
        menus = [
            (k, rate, [place[x.tobytes()] for x in options], values)
            for k, state in enumerate(states)
            for i in range(3)
            for rate, options, values in (_with_behavior if behavior else _directed)(state, i)
        ]
        self.menu = np.concatenate([[n] * len(menu[2]) for n, menu in enumerate(menus)])
        self.source, self.rates = (np.array([menu[k] for menu in menus])[self.menu] for k in (0, 1))
        self.goal, self.values = (np.concatenate([menu[k] for menu in menus]) for k in (2, 3))
        self.size, self.truth = len(states), np.array(truth)

        rng, law = np.random.default_rng(0), self.transition(self.truth)
        first = rng.integers(self.size, size=count)
        waves = states[[first, [rng.choice(self.size, p=law[k]) for k in first]]]
        self.cells = np.triu(np.ones((3, 3), bool)) if behavior else ~np.eye(3, dtype=bool)
        hidden = (rng.random(waves.shape) < missing) & self.cells
        waves[hidden | behavior & hidden.swapaxes(2, 3)] = np.nan
        self.waves = waves
        fits = (np.isnan(waves[:, :, None]) | (waves[:, :, None] == states)).all((3, 4))
        self.first, self.last = fits[0] * self._prior(states), fits[1]

    def _prior(self, states):
        """Of the first state: a missing value has the frequencies of the known ones."""
        chance, diagonal = np.ones((self.waves.shape[1], self.size)), np.eye(3, dtype=bool)
        for i, j in np.argwhere(self.cells):
            known = self.waves[0][:, diagonal if i == j else ~diagonal]
            counts = np.bincount(known[~np.isnan(known)].astype(int)) + 0.5
            unknown = np.isnan(self.waves[0, :, i, j])
            chance[unknown] *= counts[states[:, i, j].astype(int)] / counts.sum()
        return chance

    def transition(self, theta):
        weights = np.exp(self.values[:, self.effects] @ theta)
        flows = np.exp(self.rates[:, self.effects] @ theta) * weights
        generator = np.zeros((self.size, self.size))
        np.add.at(
            generator, (self.source, self.goal), flows / np.bincount(self.menu, weights)[self.menu]
        )
        return linalg.expm(generator - np.diag(generator.sum(1)))

    def log_likelihood(self, theta):
        return np.log((self.first @ self.transition(theta) * self.last).sum(1)).sum()

    def panel(self):
        count, z = self.waves.shape[1], np.einsum("wgii->wgi", self.waves).reshape(2, -1)
        nodes = pd.DataFrame(
            {"z_1": z[0], "z_2": z[1]} if self.behavior else {"x": np.tile(X, count)}
        )
        ties = np.where(np.eye(3), 0, self.waves)
        return jn.Panel.from_adjacency(list(map(list, ties)), nodes, directed=not self.behavior)

    def maximum(self, function=None):
        """The peak, and the inverse of the curvature there."""
        function = function or self.log_likelihood
        peak = optimize.minimize(lambda x: -function(x), self.truth).x
        steps = 1e-3 * np.eye(len(peak))
        signs = list(itertools.product([1, -1], repeat=2))
        second = [
            [sum(s * t * function(peak + s * a + t * b) for s, t in signs) for a in steps]
            for b in steps
        ]
        return peak, np.linalg.inv(-np.array(second) / 4e-6)

    def posterior(self, log_prior, draws=1_500):
        """Draws and their importance weights."""

        def density(theta):
            return self.log_likelihood(theta) + log_prior(theta)

        proposal = stats.multivariate_t(*self.maximum(density), df=8, seed=0)
        theta = proposal.rvs(draws)
        logs = np.array(list(map(density, theta))) - proposal.logpdf(theta)
        return theta, np.exp(logs - logs.max())
