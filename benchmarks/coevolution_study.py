"""Repeat tables 1, 2 and C1 of Hsieh, König and Liu (2022), with fits that run until converged."""

from __future__ import annotations

import pandas as pd
import study

import jaxnet as jn

DESIGNS = {"1": "positive", "2": "negative", "C1": "independent"}
SQUARES = {"variance[y]": "sigma[y]", "heterogeneity_variance": "heterogeneity_sd"}
ROWS = [
    *("peer[y]", "own[y, x]", "loading[y]", "link[edges]", "link[absdiff.x]", "link[kstar2]"),
    *("link[cyclic_triangles]", *SQUARES),
]
PAPER = {
    ("1", "model 1"): """.0463 .0117 .4516 .0332 - - -2.8531 .5701 .3075 .0786 -.1035 .0548
        .1927 .0929 .6562 .1136 - -""",
    ("1", "model 2"): """.0280 .0049 .5029 .0220 .4930 .0591 -2.4361 .3476 .5332 .0708 -.2860 .0700
        .1423 .0417 .4755 .0735 1.1684 .1410""",
    ("2", "model 1"): """-.0027 .0092 .5531 .0197 - - -2.9573 .3369 .3266 .0808 -.0593 .0478
        .2172 .1075 .7023 .0715 - -""",
    ("2", "model 2"): """.0316 .0077 .5009 .0187 -.4675 .0441 -2.4445 .3690 .5371 .0744 -.2951 .0748
        .1513 .0452 .4663 .0904 1.1993 .1549""",
    ("C1", "model 2"): """.0291 .0047 .5023 .0194 .4950 .0682 -5.0221 .2413 .2629 .0846 -.0173 .0558
        .0004 .0570 .5001 .0751 1.1317 .2194""",
}


def repetition(table: str, seed: int, draws: int | None) -> dict[str, pd.DataFrame]:
    net, arguments, truth = jn.examples.coevolution(DESIGNS[table], seed=seed)
    found = {}
    for model in [model for name, model in PAPER if name == table]:
        options = {"heterogeneity": model == "model 2", "seed": seed, "draws": draws}
        fit = jn.fit_coevolution(net, **arguments, priors="paper", max_minutes=3, **options)
        found[model] = study.estimates(fit, truth, SQUARES)
    return found


if __name__ == "__main__":
    study.main(__doc__, DESIGNS, repetition, ROWS, PAPER, draws=None)
