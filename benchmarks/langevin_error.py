"""Langevin's own error in a default fit of a simulated design, as `Fit.verify` measures it."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

from chosen_ties import DESIGNS

import jaxnet as jn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("design", choices=list(DESIGNS))
    parser.add_argument("--draws", type=int, default=5_000, help="of each chain of the fit")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("build/langevin_error"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    net, model, _ = DESIGNS[options.design][0](options.seed)
    checkpoint = options.output / f"{options.design}-{options.seed}.nc"
    print(fit := jn.fit_peer_effects(net, **model, draws=options.draws, checkpoint=checkpoint))
    print(fit.verify(options.draws * 3 // 2).round(3))


if __name__ == "__main__":
    main()
