"""Default peer-effects fits of real data: λ with and without the bias correction, and its checks.

Fits are saved in the output folder, so a stopped run goes on where it was.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from common import read, write_row

import jaxnet as jn

LINKS = "edges + reciprocity + gwesp(0.5)"
CASES: dict[str, tuple[str, str, list[str]]] = {
    "korea": ("korea_villages", "children", ["education", "club_member", "radio"]),
    "mcfarland": ("mcfarland_classes", "expected_grade", ["likes_subject", "had_teacher"]),
    "cai": ("cai_insurance", "knowledge", ["intensive", "second_round"]),
}


def fitted(path: Path, net: jn.Network, **arguments: Any) -> jn.Fit:
    if not path.exists():
        jn.fit_peer_effects(net, **arguments, checkpoint=path.with_suffix(".run")).save(path)
    return jn.load(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--draws", type=int, help="of the plain fit and of the verifying run")
    parser.add_argument("--output", type=Path, default=Path("build/real_data"))
    parser.add_argument("--write", action="store_true", help="the rows of docs/validation.md")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # the printout has them
    for case in options.cases:
        name, outcome, covariates = CASES[case]
        net, label = read(name, impute=covariates), f"peer[{outcome}]"
        model = {"outcome": outcome, "covariates": covariates, "links": LINKS, "max_degree": 5}
        fit = fitted(options.output / f"{case}.nc", net, **model)
        print(fit, (follows := fit.sensitivity()).round(2).to_string(), sep="\n", flush=True)
        if not (path := options.output / f"{case}-verified.csv").exists():
            fit.verify(options.draws).to_csv(path)
        print((shifts := pd.read_csv(path, index_col=0)).round(3).to_string(), flush=True)
        model |= {"bias_correction": False, "draws": options.draws}
        print(plain := fitted(options.output / f"{case}-plain.nc", net, **model), flush=True)
        worst = shifts.loc[shifts["shift"].abs().idxmax()]
        cells = [
            f"`{case}`" + ("" if fit.converged else ", not converged"),
            *("{estimate:.3f} ({sd:.3f})".format(**x.summary().loc[label]) for x in (fit, plain)),
            "{estimate:.2f} ({sd:.2f})".format(**fit.summary().loc[f"incentive[{outcome}]"]),
            "{shift:+.2f} {follows}".format(**follows.loc[label]).strip(),
            *("{shift:+.2f} ± {mc_error:.2f}".format(**x) for x in (shifts.loc[label], worst)),
        ]
        print(*cells, sep="\t")
        if options.write:
            write_row("real", *(cell.replace("-", "−") for cell in cells))


if __name__ == "__main__":
    main()
