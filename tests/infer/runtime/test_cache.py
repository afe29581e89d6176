import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.infer.runtime.cache import on_disk
from tests import oracles


@pytest.fixture
def compiled():
    """The names of the programs that XLA is asked for."""
    found = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            found.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)


def network(seed, directed=True):
    rng = np.random.default_rng(seed)
    ties = [oracles.random_ties(rng, 12, directed, 0.2) for _ in range(2)]
    return jn.Network.from_adjacency(ties, directed=directed).with_columns(
        {"y": rng.normal(size=24)}
    )


def panel(seed):
    """Always the same changes between other people, so that paths need the same room."""
    order = np.random.default_rng(seed).permutation(12)
    ties, others = network(0).adjacency[:, order][:, :, order]
    return jn.Panel.from_adjacency([ties, np.where(order < 6, others, ties)], directed=True)


SHORT = {"draws": 20, "chains": 2}
JOINT = {"outcome": "y", "links": "edges", "max_degree": 8, **SHORT}
FITS = {
    "ergm": lambda k: jn.fit_ergm(network(k), "edges + mutual", sampler="exchange", **SHORT),
    "mle": lambda k: jn.fit_ergm(network(k), "edges + mutual", method="mle"),
    "peer effects": lambda k: jn.fit_peer_effects(network(k), **JOINT),
    "coevolution": lambda k: jn.fit_coevolution(network(k, False), **JOINT),
    "moments": lambda k: jn.fit_saom(panel(k), "density + recip"),
    "paths": lambda k: jn.fit_saom(panel(k), "density + recip", method="bayes", **SHORT),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FITS)
def test_a_second_fit_of_the_same_shapes_compiles_nothing(compiled, name):
    FITS[name](0)
    assert compiled
    compiled.clear()
    FITS[name](1)
    assert not compiled


@pytest.mark.parametrize("folder", ["cache", "", "file/below"])
def test_programs_are_kept_on_disk_only_within_a_fit(monkeypatch, tmp_path, folder):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXNET_CACHE", folder and str(tmp_path / folder))
    before = dict(jax.config.values)
    with on_disk():
        if jax.config.values["jax_compilation_cache_dir"]:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.jit(lambda x: jnp.sin(x) + 1)(np.ones(3))
    kept = set(tmp_path.rglob("*-cache"))
    jax.jit(lambda x: jnp.cos(x) + 1)(np.ones(3))
    assert len(kept) == (folder == "cache")
    assert set(tmp_path.rglob("*-cache")) == kept
    assert jax.config.values == before
