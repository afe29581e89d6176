import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import jaxnet as jn

GROUPS, NODES = 12, 14


@pytest.mark.slow
def test_the_scale_of_a_free_latent_plane_matches_nuts():
    """Each group's positions can turn, so no metric fits, and the scale feels all their errors."""
    net = jn.Network.from_adjacency(np.zeros((GROUPS, NODES, NODES)), directed=True)
    design = jn.design(net, "edges + mutual")

    def model(ties=None, exact=False):
        coef = numpyro.sample("coef", dist.Normal(0, 2).expand([2]).to_event(1))
        spread = numpyro.sample("spread", dist.LogNormal(-0.5, 0.5))
        with numpyro.plate("class", GROUPS):
            z = spread * numpyro.sample("place", dist.Normal().expand([NODES, 2]).to_event(2))
            offset = -((z[:, :, None] - z[:, None]) ** 2).sum(-1)
            if not exact:
                law = jn.distributions.ERGM(design, coef, offset=offset)
                return numpyro.sample("ties", law, obs=ties)
        odds = coef[0] + offset
        pairs = odds * (ties + ties.mT) + coef[1] * ties * ties.mT
        pairs -= jnp.log1p(2 * jnp.exp(odds) + jnp.exp(2 * odds + coef[1]))
        return numpyro.factor("ties", jnp.triu(pairs, 1).sum())

    truth = {"coef": np.array([-0.3, 1]), "spread": 0.7}
    ties = np.asarray(numpyro.handlers.seed(numpyro.handlers.condition(model, truth), 0)())
    found = []
    for kernel, draws in ((numpyro.infer.NUTS(model), 1_000), (jn.infer.Langevin(model), 12_000)):
        options = {"num_chains": 4, "chain_method": "vectorized", "progress_bar": False}
        mcmc = numpyro.infer.MCMC(kernel, num_warmup=300, num_samples=draws, **options)
        mcmc.run(jax.random.key(0), ties, exact=not found)
        found.append(mcmc.get_samples()["spread"])
    wanted, drawn = found
    shift, ratio = (drawn.mean() - wanted.mean()) / wanted.std(), drawn.std() / wanted.std()
    print(f"{shift:.2f} sd off, with {ratio:.2f} times the sd: {kernel.settings}")
    assert abs(shift) < 0.5
    assert 0.75 < ratio < 1.25
