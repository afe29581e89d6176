"""What each command does with its flags."""

from __future__ import annotations

import os
import re
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import jaxnet
from jaxnet.cli.flags import COMMAND, READING, Given
from jaxnet.errors import InputError, whole_number

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

INTERRUPTED = 130  # the exit status that shells give a program that Ctrl-C ended
_GOF_SIMULATIONS = 100  # fewer than `Fit.gof` takes, as every fit runs them by default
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
    r"value=False": "--value none",
    r"\b(header|structural)=True": r"--\1",
    r"\b(header|structural)=False": r"--no-\1",
    r"missing=\{'(.*?)': \[(.*?)\]\}": r"--missing \1=\2",
    r"relation=\{'(.*?)': '?(.*?)'?\}": r"--relation \1=\2",
    r"impute=\[(.*?)\]": r"--impute \1",
    r"\b(threshold|symmetrize|missing|nominations|waves)=": r"--\1 ",
    r"\b(id|source|target|value|relation)=": r"--\1 ",
}


def printable(text: str) -> str:
    """Blank out a file's control characters, and escape what the terminal cannot encode."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def with_flags(message: str) -> str:
    """Reword a message's advice on keywords, such as `group=False`, as advice on flags."""
    for pattern, flag in _AS_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return re.sub(r" ([,.])(?= |$)", r"\1", message)


def _sources(given: Given) -> Given:
    """Collect the readers' keywords. Files without a flag are the ties, then the nodes."""
    reading, files = {x: given[x] for x in given.keys() & READING}, list(given.get("files", ()))
    if not files and "edges" not in reading and len(reading.get("nodes", ())) == 2:
        files.append(reading["nodes"].pop())  # as in --nodes nodes.csv edges.csv
    for name in ("edges", "nodes"):
        if files and name not in reading:
            reading[name] = files.pop(0)
    if files or "edges" not in reading:
        raise InputError("Give one file of ties, and then at most one of nodes.")
    if isinstance(several := reading.get("nodes"), list):
        named = [(x, "") if os.path.exists(x) else x.partition("=")[::2] for x in several]
        if any(path for _, path in named):
            reading["nodes"] = {
                name if path else Path(name).stem: path or name for name, path in named
            }
    if "missing" in reading:
        codes: dict[str, list[str]] = {}
        for name, _, code in (text.rpartition("=") for text in reading["missing"]):
            codes.setdefault(name or "ties", []).append(code)
        reading["missing"] = codes
    if "=" in reading.get("relation", ""):
        reading["relation"] = dict([reading["relation"].split("=", 1)])
    for name in ("id", "source", "target", "value"):
        if str(reading.get(name)).isdecimal():
            reading[name] = int(reading[name])
    if reading.get("value", "") is None:
        reading["value"] = False
    for name in ("edges", "nodes", "waves"):
        if isinstance(reading.get(name), list) and len(reading[name]) == 1:
            reading[name] = reading[name][0]
    return reading | ({"group": False} if reading.get("group", "") is None else {})


def describe(given: Given) -> int:
    """Print what is read from the files, and return the exit status."""
    from jaxnet.data.description import description, has_waves
    from jaxnet.data.io.options import Reading, recording

    reading = _sources(given)
    if "directed" not in reading:
        print("The ties are taken as directed. If they are not, give --undirected.")
    options = Reading(**{name: reading[name] for name in reading.keys() & set(Reading._fields)})
    panel_flags = reading.keys() & {"waves", "joins", "leaves"}
    for_panel = panel_flags or has_waves(reading["edges"], options.checked())
    if for_panel and (other := reading.keys() & {"symmetrize", "impute"}):
        raise InputError(f"These ties come in waves, and a panel takes no --{other.pop()}.")
    read = jaxnet.read_panel if for_panel else jaxnet.read_network
    reading.setdefault("directed", True)
    with recording() as notes:
        data = read(**reading)
    lines = [description(data), "How it was read:", *(f"  {with_flags(x)}" for x in notes)]
    print(printable("\n".join(lines)))
    return 0


def _priors(texts: list[str]) -> str | dict[str, Distribution]:
    """Parse `--priors`: "paper", or a distribution for each site, such as `link=Normal(0, 5)`."""
    from jaxnet.terms.parser import parse

    if texts == ["paper"]:
        return "paper"
    found, laws = {}, {name: partial(_prior, name) for name in _PRIORS.split()}
    for site, mark, law in (text.partition("=") for text in texts):
        if not mark:
            raise InputError(f"--priors takes paper, or such as 'link=Normal(0, 5)', not {site!r}.")
        try:
            found[site.strip()] = parse(law, laws)
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot read the prior of {site}: {error}") from error
    return found


def _prior(name: str, /, *args: object, **kwargs: object) -> Distribution:
    """Make NumPyro's distribution `name` with its arguments checked, and lists as arrays."""
    import numpy as np
    import numpyro.distributions as dist

    def array(value: object) -> object:
        return np.array(value, float) if isinstance(value, list) else value

    keywords = {key: array(x) for key, x in kwargs.items()}
    return getattr(dist, name)(*map(array, args), **keywords, validate_args=True)


def _folder(given: Given) -> Path:
    """Check the folder for the results before the fit starts.

    It is made here only if the checkpoint goes in it, so that a failed fit leaves nothing behind.
    """
    folder = Path(given.get("out", "jaxnet-fit"))
    if not given.get("overwrite") and any((folder / name).exists() for name in _FILES):
        raise InputError(f"{folder} holds earlier results. Give another --out, or --overwrite.")
    nearest = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a folder that is writable.")
    if "checkpoint" in given and Path(given["checkpoint"]).absolute().parent == folder.absolute():
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def fit(given: Given) -> int:
    """Fit a model, write the fit, its summary and its report, and return the exit status."""
    reading, family = _sources(given), given["family"].replace("-", "_")
    if "directed" not in reading:
        raise InputError("Say whether the ties are --directed or --undirected.")
    folder, simulations = _folder(given), given.get("gof", _GOF_SIMULATIONS)
    whole_number("--gof", simulations or 2, 2)
    data = (jaxnet.read_panel if family == "saom" else jaxnet.read_network)(**reading)
    model = {name: x for name, x in given.items() if name not in READING | COMMAND}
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


def demo(given: Given) -> int:
    from jaxnet.cli.demo import demo

    demo(Path(given["plot"]), given["groups"], given["seed"])
    return 0
