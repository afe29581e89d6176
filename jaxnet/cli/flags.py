"""The command line's flags. Each has the name of the keyword that it sets."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import jaxnet

#: The flags that were given, by keyword. Each flag's `type` and `nargs` decide what it holds.
Given: TypeAlias = dict[str, Any]
#: The readers' keywords, and the command's. All others go to the `fit_*` function.
READING = {"edges", "nodes", "directed", "group", "drop_unknown", "missing", "nominations"}
READING |= {"threshold", "symmetrize", "impute", "waves", "joins", "leaves"}
READING |= {"id", "source", "target", "value", "relation", "header", "structural"}
COMMAND = {"command", "family", "files", "out", "overwrite", "gof"}
_SWITCH = argparse.BooleanOptionalAction  # --name and --no-name


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def __init__(self, **keywords: Any) -> None:
        # A flag that is not given leaves the function's own default.
        super().__init__(**keywords, argument_default=argparse.SUPPRESS)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _or_none(text: str) -> str | None:
    return None if text.lower() == "none" else text


def _pair(text: str) -> tuple[str, str]:
    name, mark, value = text.partition("=")
    if not mark:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _value(text: str) -> tuple[str, float]:
    """Parse `LABEL=NUMBER`. The label may itself hold an equals sign."""
    label, _, value = text.rpartition("=")
    return label.strip(), float(value)


def _adder(parser: argparse.ArgumentParser, title: str) -> Callable[..., None]:
    """Start a section of the help, and return a function that adds a flag to it."""
    group = parser.add_argument_group(title)

    def add(flags: str, text: str, **keywords: Any) -> None:
        if keywords.get("nargs") in ("+", "*"):  # a repeated flag adds to its list
            keywords["action"] = "extend"
        group.add_argument(*flags.split(), help=text, **keywords)

    return add


def _reading(parser: argparse.ArgumentParser, network: bool, panel: bool) -> None:
    """Add the flags of `read_network`, of `read_panel`, or of both."""
    parser.add_argument("files", nargs="*", metavar="FILE", help="the ties, then the nodes")
    add = _adder(parser, "data")
    add("--edges", "the file of ties" + ", or one a wave" * panel, nargs="+", metavar="FILE")
    add("--nodes", "files of nodes; NAME=FILE names one with no header", nargs="+", metavar="FILE")
    add("--directed", "ties have a direction", action="store_true")
    add("--undirected --no-directed", "ties have none", action="store_false", dest="directed")
    add("--group", "the column that splits the nodes into networks, or none", type=_or_none)
    add("--drop-unknown", "drop ties to unknown ids and across groups", action="store_true")
    codes = "codes of a missing tie, or COLUMN=CODE of an attribute"
    add("--missing", codes, nargs="+", metavar="CODE")
    add("--nominations", "columns that each name one friend", nargs="+", metavar="COLUMN")
    add("--id", "the column of the ids", metavar="COLUMN")
    add("--source", "the column of each tie's sender", metavar="COLUMN")
    add("--target", "the column of each tie's receiver", metavar="COLUMN")
    value = "the column that says whether or how strongly a pair is tied, or none"
    add("--value", value, type=_or_none, metavar="COLUMN")
    add("--relation", "the kind of tie to read, or COLUMN=KIND")
    add("--header", "the first row of the ties is a header", action=_SWITCH)
    add("--threshold", "the smallest weight that is a tie", type=float)
    add("--structural", "10 and 11 are RSiena's structural codes", action=_SWITCH)
    if network:
        add("--symmetrize", "the ties needed for an undirected one", choices=["either", "both"])
        add("--impute", "columns whose blanks are filled in", nargs="+", metavar="COLUMN")
    if panel:
        add("--waves", "the waves to use, or their number", nargs="+", type=_number_or_text)
        add("--joins", "the column of times at which people join", metavar="COLUMN")
        add("--leaves", "the same for leaving", metavar="COLUMN")


def _running(parser: argparse.ArgumentParser, sampler: bool) -> None:
    """Add the flags that control a fit's run and its output."""
    add = _adder(parser, "run")
    add("--out --output -o", "the folder for the results (default: jaxnet-fit)", metavar="FOLDER")
    add("--overwrite", "replace earlier results in that folder", action="store_true")
    add("--gof", "simulations for goodness of fit; 0 for none (default: 100)", type=int)
    add("--priors --prior", "paper, or such as 'link=Normal(0, 5)'", nargs="+", metavar="PRIOR")
    add("--checkpoint", "a file from which the same command goes on", metavar="FILE")
    add("--seed", "fixes the result (default: 0)", type=int)
    add("--chains", "how many (default: 4)", type=int)
    add("--draws", "of each chain (default: until converged)", type=int)
    add("--max-draws", "the most draws of each chain", type=int)
    add("--max-minutes", "the time allowed (default: 60)", type=float)
    add("--sweeps", "the auxiliary run (default: calibrated)", type=int)
    add("--devices", "all, or how many to share the work (default: one)", type=_number_or_text)
    add("--progress", "show the progress bar", action=_SWITCH)
    if sampler:
        add("--sampler", "in place of the model's choice", choices=["exchange", "langevin"])


def _ergm(add: Callable[..., None]) -> None:
    add("--formula", 'such as "edges + gwesp(0.5)"', required=True)
    add("--method", "the estimator (default: bayes)", choices=["bayes", "mle", "mple"])
    add("--varying", "coefficients that vary by group; all if none is named", nargs="*")


def _joint(add: Callable[..., None]) -> None:
    """Add the flags that the peer-effects and coevolution models share."""
    add("--covariates", "columns of the nodes", nargs="+", metavar="COLUMN")
    add("--links", "the formula for the ties (default: edges), or none", type=_or_none)


def _peer_effects(add: Callable[..., None]) -> None:
    add("--outcome", "one or more columns", nargs="+", required=True, metavar="COLUMN")
    _joint(add)
    add("--censored", "the outcomes that are censored at zero", nargs="+", metavar="COLUMN")
    add("--binary", "the outcomes that are 0 or 1", nargs="+", metavar="COLUMN")
    add("--contextual", "only these of friends' covariates matter", nargs="*", metavar="COLUMN")
    add("--no-contextual", "none of them does", action="store_false", dest="contextual")
    add("--incentive", "people foresee their outcomes", action=_SWITCH)
    add("--latent-dims", "how many unobserved traits (default: 0)", type=int)
    add("--normalize", "average over friends in place of summing", action="store_true")
    add("--group-effects", "fixed (the default), random or none", type=_or_none)
    add("--variances", "of the shocks (default: common)", choices=["common", "group"])
    bias = "remove the bias that fixed group effects cause (default: on)"
    add("--bias-correction", bias, action=_SWITCH)


def _coevolution(add: Callable[..., None]) -> None:
    add("--outcome", "the column of the action", required=True, metavar="COLUMN")
    _joint(add)
    add("--heterogeneity", "an unobserved trait", action=_SWITCH)
    add("--intercept", "an intercept of the action", action=_SWITCH)


def _saom(add: Callable[..., None]) -> None:
    add("--network", 'effects, such as "density + recip"', required=True, metavar="EFFECTS")
    add("--behavior", "such as 'alcohol=linear + quad'", nargs="+", type=_pair, metavar="X=EFFECTS")
    add("--method", "the estimator (default: mom)", choices=["mom", "gmom", "ml", "bayes"])
    add("--conditional", "on the network, or on this variable", nargs="?", const=True)
    add("--rates", "a basic rate for each (default: period)", choices=["period", "wave"])
    add("--model-type", "for undirected ties: 2 to 6, or a name", type=_number_or_text)
    add("--behavior-type", "at the ends of the range", choices=["restrict", "absorb"])
    add("--allow-only", "read restrictions from the data", action=_SWITCH)
    add("--fixed", "parameters to hold", nargs="+", type=_value, metavar="LABEL=VALUE")
    add("--start", "starting values", nargs="+", type=_value, metavar="LABEL=VALUE")
    add("--start-paths", "for ml, a table of paths", metavar="FILE")
    add("--derivatives", "for moments (default: score)", choices=["score", "differences"])
    add("--simulations", "for moments, the length of phase 3", type=int)
    add("--varying", "effects that vary by group; all if none is named", nargs="*")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="jaxnet", description=jaxnet.__doc__.splitlines()[0])
    top.add_argument("--version", action="version", version=jaxnet.__version__)
    commands = top.add_subparsers(dest="command", required=True)

    demo = commands.add_parser("demo", help="show what the choice of friends does to a peer effect")
    demo.add_argument("--groups", type=int, default=48, help="how many groups (default: 48)")
    demo.add_argument("--seed", type=int, default=0, help="fixes the data and the draws")
    demo.add_argument("--plot", default="jaxnet-demo.png", help="where to save the plot")

    describe = commands.add_parser("describe", help="print what is read from the files")
    _reading(describe, True, True)

    writes = "fit a model, and write fit.nc, summary.csv and report.html"
    families = commands.add_parser("fit", help=writes).add_subparsers(dest="family", required=True)
    for name, (flags, text) in {
        "ergm": (_ergm, "an exponential-family random graph model"),
        "peer-effects": (_peer_effects, "peer effects on an endogenous network"),
        "coevolution": (_coevolution, "the coevolution of a network and an action"),
        "saom": (_saom, "a stochastic actor-oriented model"),
    }.items():
        family = families.add_parser(name, help=text, description=f"Fit {text}.")
        _reading(family, name != "saom", name == "saom")
        flags(add := _adder(family, "model"))
        add("--max-degree", "the most ties a node may send, or a column", type=_number_or_text)
        _running(family, name != "saom")
    return top
