"""A Markdown extension that turns TeX into MathML, which browsers typeset without a script.

It reads what GitHub and Jupyter read: a fenced block of `math`, `$$...$$` and `$...$`.
"""

from __future__ import annotations

import re
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from pymdownx.superfences import SuperFencesException

_PRIMED = re.compile(r"<msup>(<m[io][^>]*>[^<]*</m[io]><mi>&#x02032;</mi>)</msup>")


def _typeset(tex: str, display: str) -> str:
    try:
        mathml = convert(tex.strip(), display=display)
        if "\\" in mathml:  # the converter passes a command that it does not know through
            raise ValueError("unknown command")
    except Exception as error:
        # SuperFences hides any other exception, and shows the formula as code.
        raise SuperFencesException(f"Cannot typeset {tex!r}: {error!r}") from error
    # The converter makes \sim a letter, and raises a prime whose glyph is raised already.
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    mathml = _PRIMED.sub(r"<mrow>\1</mrow>", mathml)
    return f'<span class="math-{display}">{mathml}</span>'


def fence(source: str, *_: Any, **__: Any) -> str:
    """The formatter of fenced blocks."""
    return f"<p>{_typeset(source, 'block')}</p>"


class _Dollars(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:
        mathml = _typeset(match[2], "block" if match[1] == "$$" else "inline")
        return self.md.htmlStash.store(mathml), *match.span()


class _MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        dollars = _Dollars(r"(?<![\\$])(\$\$|\$(?!\s))([^$]+)\1(?!\d)", md)
        md.inlinePatterns.register(dollars, "mathml", 185)  # after code spans, before escapes


def makeExtension(**options: Any) -> Extension:
    """The entry point that Python-Markdown looks for."""
    return _MathML(**options)
