"""Write the tables of terms and effects, and the README's picture: `python docs/generate.py`.

A table stands in its page between `<!-- generated: NAME -->` and `<!-- end -->`.
"""

from __future__ import annotations

import base64
import inspect
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from jaxnet.effects.base import Effects
from jaxnet.effects.catalogue import CATALOGUE as EFFECTS
from jaxnet.terms import attributes, constraints
from jaxnet.terms.base import Formula
from jaxnet.terms.catalogue import CATALOGUE as TERMS

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS / name for name in ("formulas.md", "effects.md")]

_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TIES = {None: "any", True: "directed", False: "undirected"}


def _argument(parameter: inspect.Parameter) -> str:
    name, default = parameter.name, parameter.default
    if default is inspect.Parameter.empty:
        return name
    if default is None:
        return f"[{name}]"
    return f"{name}={str(default).upper() if isinstance(default, bool) else repr(default)}"


def _call(function: Callable[..., object]) -> str:
    """The name and the parameters, as a formula would have them."""
    arguments = ", ".join(map(_argument, inspect.signature(function).parameters.values()))
    return f"`{function.__name__}({arguments})`" if arguments else f"`{function.__name__}`"


def _meaning(function: Callable[..., object]) -> str:
    """The docstring's first paragraph, without the sections that follow it."""
    paragraph = (inspect.getdoc(function) or "").split("\n\n")[0]
    return " ".join(paragraph.split()).replace("|", r"\|")


def _table(*rows: Iterable[str]) -> str:
    header, *body = map(list, rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *body])


def _terms(terms: Iterable[Callable[..., Formula]]) -> str:
    def ties(term: Callable[..., Formula]) -> str:
        placeholders = [None] * len(inspect.signature(term).parameters)
        return _TIES[term(*placeholders).terms[0].directed]

    return _table(["Term", "Ties", "Statistic"], *([_call(x), ties(x), _meaning(x)] for x in terms))


def _effects(effects: list[Callable[..., Effects]]) -> str:
    definitions = {x: vars(x)["definition"] for x in effects}
    if definitions[effects[0]].kind != "network":
        return _table(["Effect", "Meaning"], *([_call(x), _meaning(x)] for x in effects))
    rows = (
        [_call(x), _TIES[definition.directed], definition.interaction or "", _meaning(x)]
        for x, definition in definitions.items()
    )
    return _table(["Effect", "Ties", "Type", "Meaning"], *rows)


def tables() -> dict[str, str]:
    """Every table by its name. Those of effects are named after their modules."""
    kinds = {attributes.__name__: "independent", constraints.__name__: "constraints"}
    terms: dict[str, list[Callable[..., Formula]]] = {}
    for term in sorted(TERMS.values(), key=lambda term: term.__module__):
        terms.setdefault(kinds.get(term.__module__, "structural"), []).append(term)
    effects: dict[str, list[Callable[..., Effects]]] = {}
    for effect in EFFECTS.values():
        if hasattr(effect, "definition"):
            effects.setdefault(effect.__module__.rpartition(".")[2], []).append(effect)
    return {name: _terms(found) for name, found in terms.items()} | {
        name: _effects(found) for name, found in effects.items()
    }


def refreshed(page: str) -> str:
    """The text of a page with its tables as the code now gives them."""
    current = tables()
    return _BLOCK.sub(lambda block: f"{block[1]}\n{current[block[2]]}\n{block[3]}", page)


def picture() -> bytes:
    """The README's picture, which is the last plot of the notebook on peer effects."""
    cells = json.loads((DOCS.parent / "notebooks" / "2-peer-effects.ipynb").read_bytes())["cells"]
    shown = [x.get("data", {}) for cell in cells for x in cell.get("outputs", [])]
    return base64.b64decode([x["image/png"] for x in shown if "image/png" in x][-1])


if __name__ == "__main__":
    (DOCS / "bias.png").write_bytes(picture())
    for path in PAGES:
        path.write_text(refreshed(path.read_text(encoding="utf-8")), "utf-8", newline="\n")
