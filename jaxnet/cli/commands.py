"""What each command does with its flags."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from typing import Any

import jaxnet
from jaxnet.cli.flags import OWN, READING
from jaxnet.errors import InputError, whole_number

INTERRUPTED = 130
_FILES = ("fit.nc", "summary.csv", "report.html")
_PRIORS = """Normal StudentT Cauchy Laplace Uniform HalfNormal HalfCauchy LogNormal Exponential
    Gamma InverseGamma TruncatedNormal LKJCholesky"""
_AS_FLAGS = {
    r"drop_unknown=True": "--drop-unknown",
    r"group=False": "--group none",
    r"directed=True": "--directed",
    r"directed=False": "--undirected",
    r"incentive=False": "--no-incentive",
    r"bias_correction=False": "--no-bias-correction",
    r"impute=\[(.*?)\]": r"--impute \1",
    r"\b(threshold|symmetrize|missing|nominations|waves)=": r"--\1 ",
}


def printable(text: str) -> str:
    """Without the control characters that a file's text could send to the terminal."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def with_flags(message: str) -> str:
    """Advice on keywords as advice on flags."""
    for pattern, flag in _AS_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return re.sub(r" ([,.])(?= |$)", r"\1", message)


def _sources(given: dict[str, Any]) -> dict[str, Any]:
    """The readers' keywords."""
    reading, files = {x: given[x] for x in READING if x in given}, list(given.get("files", ()))
    for name in ("edges", "nodes"):
        if files and name not in reading:
            reading[name] = files.pop(0)
    if files or "edges" not in reading:
        raise InputError("Give one file of ties, and then at most one of nodes.")
    for name in ("edges", "waves"):
        if isinstance(reading.get(name), list) and len(reading[name]) == 1:
            reading[name] = reading[name][0]
    return reading | ({"group": False} if reading.get("group", "") is None else {})


def describe(given: dict[str, Any]) -> int:
    from jaxnet.data.description import description, has_waves

    reading = _sources(given)
    if "directed" not in reading:
        print("The ties are taken as directed. If they are not, give --undirected.")
    for_panel = reading.keys() & {"waves", "joins", "leaves"} or has_waves(
        reading["edges"], reading.get("nominations")
    )
    if for_panel and (other := reading.keys() & {"threshold", "symmetrize", "impute"}):
        raise InputError(f"These ties come in waves, and a panel takes no --{other.pop()}.")
    read = jaxnet.read_panel if for_panel else jaxnet.read_network
    reading.setdefault("directed", True)
    print(printable(description(read(**reading))))
    return 0


def _priors(texts: list[str]) -> Any:
    import numpyro.distributions as dist

    from jaxnet.terms.formula import parse

    if texts == ["paper"]:
        return "paper"
    found = {}
    for site, mark, law in (text.partition("=") for text in texts):
        if not mark:
            raise InputError(f"--priors takes paper, or such as 'link=Normal(0, 5)', not {site!r}.")
        try:
            found[site.strip()] = parse(
                law, {name: _checked(getattr(dist, name)) for name in _PRIORS.split()}
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot read the prior of {site}: {error}") from error
    return found


def _checked(law: Any) -> Any:
    import numpy as np

    def array(value: Any) -> Any:
        return np.array(value, float) if isinstance(value, list) else value

    return lambda *args, **kwargs: law(
        *map(array, args), **{key: array(x) for key, x in kwargs.items()}, validate_args=True
    )


def _folder(given: dict[str, Any]) -> Path:
    """Checked before the work starts, and made only once there are results."""
    folder = Path(given.get("out", "jaxnet-fit"))
    if not given.get("overwrite") and any((folder / name).exists() for name in _FILES):
        raise InputError(f"{folder} holds earlier results. Give another --out, or --overwrite.")
    nearest = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a folder that is writable.")
    if "checkpoint" in given and Path(given["checkpoint"]).absolute().parent == folder.absolute():
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def fit(given: dict[str, Any]) -> int:
    reading, family = _sources(given), given["family"].replace("-", "_")
    if "directed" not in reading:
        raise InputError("Say whether the ties are --directed or --undirected.")
    folder, simulations = _folder(given), given.get("gof", 100)
    whole_number("--gof", simulations or 2, 2)
    data = (jaxnet.read_panel if family == "saom" else jaxnet.read_network)(**reading)
    model = {name: x for name, x in given.items() if name not in (*READING, *OWN)}
    model |= {name: True for name in ("varying", "contextual") if model.get(name) == []}
    model |= {name: dict(model[name]) for name in ("behavior", "fixed", "start") if name in model}
    model |= {"priors": _priors(model["priors"])} if "priors" in model else {}
    found = getattr(jaxnet, f"fit_{family}")(data, **model)

    from jaxnet.models.fitting import sampling
    from jaxnet.results.io.storage import replace_file
    from jaxnet.results.report import report

    # The estimates are safe before anything else can fail.
    folder.mkdir(parents=True, exist_ok=True)
    found.save(folder / _FILES[0])
    replace_file(folder / _FILES[1], jaxnet.table(found, "csv").encode())
    (folder / _FILES[2]).unlink(missing_ok=True)
    print(printable(repr(found)), flush=True)
    interrupted, gof = sampling.INTERRUPTED in found.warnings, "It was not checked."
    if simulations and not interrupted:
        try:
            gof = found.gof(simulations, seed=model.get("seed", 0))
        except InputError as error:
            gof = f"It could not be checked. {error}"
    replace_file(folder / _FILES[2], report(found, gof).encode())
    print(printable(f"\nWrote {', '.join(_FILES)} to {folder}."))
    return INTERRUPTED if interrupted else 0


def demo(given: dict[str, Any]) -> int:
    from jaxnet.cli.demo import demo

    demo(Path(given["plot"]), given["groups"], given["seed"])
    return 0
