"""Fits on several CPU devices, and on two processes that talk over the loopback interface."""

import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxnet as jn
from jaxnet.infer.adaptation.defaults import CHAINS
from jaxnet.infer.runtime import devices, programs
from jaxnet.models.fitting import checkpoint, run
from jaxnet.results.io import storage
from tests import conftest, oracles  # noqa: F401  (other processes use conftest)
from tests.saved import make

NODES, DRAWS = 13, 2_500


def fit(**options):
    net = make.network([NODES] * 6, True)
    return jn.fit_ergm(net, "edges + mutual", **{"chains": 2, "draws": DRAWS} | options)


@pytest.fixture(scope="module")
def exact():
    """The posterior on a grid, as pairs of nodes are independent."""
    ties, axis = make.network([NODES] * 6, True).adjacency, np.arange(-4, 4, 0.02)
    edges, mutual = grid = np.stack(np.meshgrid(axis, axis)).reshape(2, -1)
    logs = edges * ties.sum() + mutual * (ties * ties.mT).sum() / 2 - (grid**2).sum(0) / 200
    logs -= 3 * NODES * (NODES - 1) * np.log1p(2 * np.exp(edges) + np.exp(2 * edges + mutual))
    mean = grid @ special.softmax(logs)
    sd = np.sqrt((grid - mean[:, None]) ** 2 @ special.softmax(logs))
    return pd.DataFrame([mean, sd], ["mean", "sd"], ["edges", "mutual"])


def start(count, function, *arguments, first=""):
    """Call a function of this module in a process with so many devices."""
    script = f"{first}\nfrom {__name__} import *\nconftest.leave_small_derivatives_unoptimised()\n"
    script += f"{function.__name__}(*{tuple(map(str, arguments))})"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(count)}
    root = Path(__file__).parents[3]
    return subprocess.Popen([sys.executable, "-c", script], cwd=root, env=environment)


def on_a_table(path):
    texts, executable = [], programs._executable
    programs._executable = lambda x: texts.append(executable(x).as_text()) or executable(x)
    fit(devices="all").summary().to_csv(path)
    Path(path).with_suffix(".txt").write_text(
        "\n".join(line for x in texts for line in collectives(x))
    )


def collectives(text):
    """The shapes that devices exchange within a program's loops."""
    inner = text[: text.index("\nENTRY")]
    return re.findall(r"= (.*) (?:all-(?:gather|reduce|to-all)|collective-permute)\(", inner)


@pytest.mark.slow
def test_four_devices_share_chains_and_groups(tmp_path, exact):
    with start(4, on_a_table, tmp_path / "summary.csv") as child:
        assert child.wait() == 0
    oracles.assert_matches(pd.read_csv(tmp_path / "summary.csv", index_col=0), exact)
    exchanged = (tmp_path / "summary.txt").read_text()
    assert exchanged
    assert str(NODES) not in re.findall(r"\d+", exchanged), "an array over nodes was exchanged"


JOIN = """
import jax
address = "127.0.0.1:{}"
options = dict(cluster_detection_method="deactivate", heartbeat_timeout_seconds=15)
jax.distributed.initialize(address, 2, {}, coordinator_bind_address=address, **options)
"""


def as_a_host(path, draws):
    checkpoint.SECONDS = 0.0 if int(draws) > DRAWS else 20.0
    if Path(path).exists():
        del run.PosteriorRun.warmed
    # The hosts share the groups in the first run, and the chains in the second.
    table = np.reshape(jax.devices(), (1, 2) if int(draws) > DRAWS else (2, 1))
    summary = fit(devices=table, checkpoint=path, draws=int(draws)).summary()
    summary.to_csv(f"{path}.{jax.process_index()}")


@pytest.mark.slow
def test_two_hosts_fail_together_and_resume(tmp_path, exact):
    path, hosts, steps = tmp_path / "run.nc", [], 0

    def launch(draws):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        hosts[:] = (start(1, as_a_host, path, draws, first=JOIN.format(port, k)) for k in range(2))

    try:
        launch(10**6)
        while steps < 200:
            assert [host.poll() for host in hosts] == [None, None]
            time.sleep(0.5)
            contents = storage.read(path)[1]["contents"] if path.exists() else {}
            steps = contents["standing"].steps if contents else 0
        hosts[1].kill()
        began = time.monotonic()
        assert hosts[0].wait(60) != 0
        print(f"The other host failed {time.monotonic() - began:.1f} s later.")
        launch(DRAWS)
        assert [host.wait(300) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
    first, second = (pd.read_csv(f"{path}.{number}", index_col=0) for number in range(2))
    pd.testing.assert_frame_equal(first, second)
    oracles.assert_matches(first, exact)


def extended_on_a_table(name):
    saved = jn.load(Path(make.__file__).parent / "format-1" / f"{name}.nc")
    CHAINS.block = 20
    alone, shared = (saved.extend(20, devices=x).idata.posterior for x in (None, "all"))
    for site in alone:  # the first new draw, before rounding has led the chains apart
        np.testing.assert_allclose(alone[site][:, 20], shared[site][:, 20], rtol=1e-2, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ergm", "peer-effects", "coevolution", "saom-bayes"])
def test_every_family_takes_the_same_step_on_four_devices(name):
    unoptimised = "import jax; jax.config.update('jax_disable_most_optimizations', True)"
    with start(4, extended_on_a_table, name, first=unoptimised) as child:
        assert child.wait() == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (9_999, r"JAX sees \d+ device"),
        ("gpu", "must be 'all', a number"),
        ([], "must be 'all', a number"),
        (lambda: jax.devices()[:1] * 2, "more than once"),
    ],
)
def test_devices_that_cannot_be_used(given, message):
    with pytest.raises(jn.InputError, match=message):
        devices.mesh_of(given() if callable(given) else given, 4)
