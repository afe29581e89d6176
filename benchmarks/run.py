"""Run the benchmarks, one process at a time, and write their rows into docs/performance.md."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from common import ROW, write_row

HERE = Path(__file__).resolve().parent
COMMANDS = """
kernels.py
paper_scheme.py
scaling.py
reading.py
ergm.py lazega bayes
ergm.py mesa bayes
ergm.py mesa mle
ergm.py magnolia mle
ergm.py large mle
convergence.py korea --again
convergence.py korea-censored
convergence.py korea-both
convergence.py korea-latent
convergence.py korea-gwesp
convergence.py cai
convergence.py cai-given
convergence.py india
convergence.py schools-no-traits
convergence.py schools-full
convergence.py schools-latent
convergence.py schools-both
convergence.py brazil --again
convergence.py scaled --size 60
coevolution.py positive --again
coevolution.py sparse
actor_oriented.py s50
actor_oriented.py s50-alcohol
actor_oriented.py 200
actor_likelihood.py s50-ml --again
actor_likelihood.py s50-bayes
actor_likelihood.py baerveldt
actor_likelihood.py classes
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="parts of the commands to run")
    only = parser.parse_args().only
    for command in COMMANDS.strip().splitlines():
        if not any(part in command for part in only):
            continue
        print(f"\n$ {command}", flush=True)
        arguments, cold = [sys.executable, *command.split()], os.environ | {"JAXNET_CACHE": ""}
        done = subprocess.run(arguments, cwd=HERE, env=cold, stdout=subprocess.PIPE, check=True)
        for line in done.stdout.decode().splitlines():
            print(line, flush=True)
            if line.startswith(ROW):
                write_row(*json.loads(line.removeprefix(ROW)))


if __name__ == "__main__":
    main()
