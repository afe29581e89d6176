"""Write the reference as Markdown, with a section for every public name."""

from __future__ import annotations

import html
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import griffe

from docs import public

#: A public module has a page of its own. Other names go on the first page that has their module.
PAGES = {
    "data": ("Networks and panels", ["data"]),
    "designs": ("Formulas and designs", ["terms", "effects"]),
    "ergm": ("ERGMs", ["models.ergm"]),
    "peer-effects": ("Peer effects", ["models.peer_effects"]),
    "coevolution": ("Coevolution and key players", ["models.coevolution", "models.key_players"]),
    "actor-oriented": ("Actor-oriented models", ["models.saom", "results.meta"]),
    "fits": ("Fits, plots and tables", ["results", "models"]),
    "errors": ("Errors and warnings", ["errors"]),
}
_WIDTH = 80  # of a signature that fits on one line of a page


def page_of(path: str) -> str:
    """The page that describes a public name."""
    found = public.names()[path]
    if inspect.ismodule(found) or path.count(".") > 1:
        return path.split(".")[1]
    for module, exported in public.names().items():
        if inspect.ismodule(exported) and exported.__name__ == found.__module__:
            return page_of(module)
    for page, (_, homes) in PAGES.items():
        if f"{found.__module__}.".startswith(tuple(f"jaxnet.{home}." for home in homes)):
            return page
    raise LookupError(f"{path} has no page. Add {found.__module__} to PAGES in docs/reference.py.")


def _link(path: str) -> str:
    return f"[`{path.rpartition('.')[2]}`]({page_of(path)}.md#{path})"


def _annotation(annotation: Any) -> str:
    text = getattr(annotation, "__forward_arg__", annotation)  # a named tuple wraps its strings
    return text if isinstance(text, str) else inspect.formatannotation(text)


def _type(annotation: Any) -> str:
    """An annotation as code, in which the public classes are links."""
    if annotation is inspect.Parameter.empty:
        return ""
    classes = {x.__name__: path for path, x in public.names().items() if inspect.isclass(x)}

    def linked(word: re.Match[str]) -> str:
        path = classes.get(word[0])
        return f"[{word[0]}]({page_of(path)}.md#{path})" if path else word[0]

    text = html.escape(_annotation(annotation), quote=False)
    text = text.replace("[", "&#91;").replace("]", "&#93;")
    return f'<span class="type">{re.sub(r"[A-Za-z_]+", linked, text)}</span>'


def _call(name: str, signature: inspect.Signature) -> str:
    """The signature without its types, which stand beside the parameters' descriptions."""
    bare = [x.replace(annotation=x.empty) for x in signature.parameters.values()]
    text = f"{name}{inspect.Signature(bare)}"
    lines = textwrap.fill(text.removeprefix(f"{name}(")[:-1], _WIDTH, break_on_hyphens=False)
    text = text if len(text) <= _WIDTH else f"{name}(\n{textwrap.indent(lines, '    ')}\n)"
    return f"```python\n{text}\n```"


def _entry(term: str, description: str) -> str:
    return f"{term}\n:   {textwrap.indent(description, '    ').lstrip()}"


def _section(section: griffe.DocstringSection, call: inspect.Signature) -> Iterator[str]:
    kind = section.kind.value
    if kind == "text":
        yield section.value
        return
    yield f'<p class="rubric">{html.escape(section.title or kind.capitalize())}</p>'
    if kind == "admonition":
        yield section.value.description
    elif kind == "examples":
        for part, text in section.value:
            yield f"```pycon\n{text}\n```" if part.value == "examples" else text
    elif kind in ("returns", "yields"):
        for item in section.value:
            # The parser takes whatever precedes a colon for a type.
            text = ": ".join(map(str, filter(None, [item.annotation, item.description])))
            yield _entry(term, text) if (term := _type(call.return_annotation)) else text
    elif kind in ("raises", "warns"):
        yield from (_entry(_type(str(x.annotation)), x.description) for x in section.value)
    else:
        for item in section.value:
            parameter = call.parameters.get(item.name.lstrip("*"))
            shown = _type(parameter.annotation) if parameter else ""
            yield _entry(f"`{item.name}` {shown}".strip(), item.description)


def _describe(path: str, found: Any, member: str | None = None) -> Iterator[str]:
    name, call = path.rpartition(".")[2], public.signature(found, member)
    if member is not None:
        yield f'### `{name}.{member}` {{ #{path}.{member} data-toc-label="{member}" }}'
    elif not inspect.ismodule(found):
        yield f"## `{name}` {{ #{path} }}"
    # Users construct neither what is only returned nor what needs private fields.
    if call is not None and (member or "." in path) and all(x[0] != "_" for x in call.parameters):
        yield _call(f"{name}.{member}" if member else path, call)
    for section in public.sections(public.docstring(found, member)):
        yield from _section(section, call or inspect.Signature())
    if inspect.isclass(found) and member is None:
        yield from _inherited(found)
        for own in public.own_members(found):
            yield from _describe(path, found, own)


def _inherited(kind: type) -> Iterator[str]:
    """Links to the members that the section of an ancestor describes."""
    left = set(public.members(kind)) - set(public.own_members(kind))
    paths = {found: path for path, found in public.names().items()}
    for base in filter(paths.get, public.bases(kind)[1:]):
        path, theirs = paths[base], [name for name in public.own_members(base) if name in left]
        left -= set(theirs)
        links = ", ".join(f"[`{name}`]({page_of(path)}.md#{path}.{name})" for name in theirs)
        yield f"Inherits from {_link(path)}" + (f": {links}." if links else ".")


def _contents() -> dict[str, list[str]]:
    """The names on each page, in the order of `public.names` but with a fit function first."""
    contents: dict[str, list[str]] = {page: [] for page in PAGES}
    for path in sorted(public.names(), key=lambda path: not path.startswith("jaxnet.fit_")):
        contents.setdefault(page_of(path), []).append(path)
    return contents


def _title(page: str) -> str:
    return PAGES[page][0] if page in PAGES else f"jaxnet.{page}"


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    texts = {}
    for page, paths in _contents().items():
        heading = f"# {_title(page)}" + ("" if page in PAGES else f" {{ #jaxnet.{page} }}")
        parts = [part for path in paths for part in _describe(path, public.names()[path])]
        texts[f"{page}.md"] = "\n\n".join([heading, *parts]) + "\n"
    return texts


def index() -> str:
    """Links to every name, for a page in the folder above. A strict build checks each link."""
    parts = []
    for page, paths in _contents().items():
        links = " · ".join(_link(path) for path in paths)
        parts += [f"## {_title(page)}", links.replace("](", "](reference/")]
    return "\n\n".join(parts) + "\n"
