import gc
import json
import math
import os
from pathlib import Path

import jax
import pytest

import jaxnet as jn
from jaxnet.simulators.xla import native

SHARED = Path(__file__).resolve().parents[2] / "shared"
#: These run each program once or twice on a few nodes, so their time goes into compiling.
UNOPTIMISED = (
    "tests/effects/",
    *("tests/terms/", "tests/distributions/test_size_buckets", "tests/distributions/test_sar"),
    *("tests/simulators/network/test_equilibrium", "tests/models/test_key_players"),
    *("tests/models/peer_effects/test_model", "tests/models/peer_effects/test_effects"),
    *("tests/models/test_loading", "tests/infer/runtime/test_cache"),
)
#: Warm-up's second derivatives and the jumps are large programs that run seldom, so on arrays up to
#: this size, optimising them takes longer than it saves.
SELDOM_RUN = tuple(f"module @jit_{x} " for x in ("derivatives", "product", "proposed", "judged"))
SMALL = 5_000
#: These save about a third of compiling. Fits go without them, as some loops run slower.
FEWER_PASSES = {
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_extra_options": "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
}


class Shared:
    """The data sets and reference results that lie beside the checkout."""

    def folder(self, name):
        return SHARED / "data" / name

    def network(self, name, directed, **options):
        folder = self.folder(name)
        return jn.read_network(
            folder / "edges.csv", folder / "nodes.csv", directed=directed, **options
        )

    def reference(self, name):
        return json.loads((SHARED / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "reference").is_dir():
        reason = "the reference data are not in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return Shared()


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Keep compiled programs out of the user's cache, in a folder that parallel workers share.

    A JAXNET_CACHE that is set already is kept, so that several runs can share one.
    """
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ.setdefault("JAXNET_CACHE", str(folder / "compiled"))


@pytest.fixture(autouse=True)
def optimised_where_it_pays(request):
    jax.config.update("jax_disable_most_optimizations", request.node.nodeid.startswith(UNOPTIMISED))


def leave_small_derivatives_unoptimised():
    """A process whose draws must equal this one's calls this too, as it changes the rounding."""
    optimised = native.compiled

    def compiled(lowered):
        small = all(math.prod(x.shape) < SMALL for x in jax.tree.leaves(lowered.args_info))
        if small and lowered.as_text().startswith(SELDOM_RUN):
            return lowered.compile({"xla_backend_optimization_level": 0})
        return optimised(lowered)

    native.compiled = compiled


def pytest_configure(config):
    leave_small_derivatives_unoptimised()
    if jax.__version_info__[:2] == (0, 10) and "XLA_FLAGS" not in os.environ:
        # The tests' own programs compile as a fit's do, which is faster. test_sweep.py also has
        # XLA's defaults, which users get under their own `jax.jit`.
        flags = (f"--{k}={str(x).lower()}" for k, x in (native.OPTIONS | FEWER_PASSES).items())
        os.environ["XLA_FLAGS"] = " ".join(flags)
    config.option.maxschedchunk = 1  # or one parallel worker is handed every long test
    gc.set_threshold(50_000)  # tracing makes millions of objects, and collecting took a tenth of it
    workers, cores = getattr(config, "workerinput", {}), getattr(os, "sched_getaffinity", None)
    if workers and cores and workers["workercount"] >= len(cores(0)):
        # Otherwise each worker's threads fight with the others' for the same cores.
        os.sched_setaffinity(0, {sorted(cores(0))[int(workers["workerid"][2:]) % len(cores(0))]})


def pytest_collection_modifyitems(items):
    """Slow tests first, so that parallel workers finish together."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)
