"""The command line."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import jaxnet


def _demo(arguments: argparse.Namespace) -> None:
    plot = Path(arguments.plot)
    if not plot.parent.is_dir() or plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise jaxnet.InputError(
            f"--plot must be a .png, .pdf or .svg file in an existing folder: {plot}"
        )
    print(f"Simulating friendships and outcomes in {arguments.groups} groups ...", flush=True)
    example = jaxnet.examples.peer_effects(groups=arguments.groups, seed=arguments.seed)
    print(example.network, flush=True)
    fit = jaxnet.fit_peer_effects(
        example.network, **example.arguments, seed=arguments.seed, progress=True
    )
    table = fit.summary().rename_axis(None)
    table.insert(0, "truth", example.truth)
    print(table.round(3).astype({"ess": int}).to_string())
    state = "Converged" if fit.converged else "Not converged"
    print(f"\n{state} after {fit.settings['seconds']:.0f} s.")
    fit.plot(example.truth.to_dict()).savefig(plot, dpi=120)
    print(f"Saved the posteriors to {plot}.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `jaxnet` with these arguments, and return its exit status."""
    parser = argparse.ArgumentParser(prog="jaxnet", description=jaxnet.__doc__.splitlines()[0])
    parser.add_argument("--version", action="version", version=jaxnet.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="simulate peer effects, fit them and compare")
    demo.add_argument("--groups", type=int, default=9, help="how many groups (default: 9)")
    demo.add_argument("--seed", type=int, default=0, help="fixes the data and the draws")
    demo.add_argument("--plot", default="jaxnet-demo.png", help="where to save the plot")
    arguments = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # dependencies' notices to programmers
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            _demo(arguments)
        except (jaxnet.InputError, OSError) as error:
            print(f"jaxnet: {error}", file=sys.stderr)
            return 2
    return 0
