"""Build the documentation site into site/: `python -m docs.build`.

The sources are written to be read on GitHub. This gathers them in one folder with the notebooks
and the reference, points their links at each other there, and runs Zensical in strict mode.
"""

from __future__ import annotations

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from docs import reference

ROOT = Path(__file__).resolve().parents[1]
DOCS, NOTEBOOKS, README = ROOT / "docs", ROOT / "notebooks", ROOT / "README.md"
CONFIG = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))["project"]
STAGE = ROOT / CONFIG["docs_dir"]

_LINK = re.compile(r"^```.*?^```|\[([^\[\]]*)\]\((?!\w+:|#)([^)#\s]+)(#[^)\s]*)?\)", re.M | re.S)
#: On GitHub this line is a link to a section of the README. On the site it is that section's text.
_INCLUDE = re.compile(r"^.*\(\.\./README\.md#([\w-]+)\).*<!-- include -->$", re.M)

#: Where each source goes on the site.
PLACES = {
    **{path: path.name for kind in ("md", "png", "css") for path in DOCS.glob(f"*.{kind}")},
    **{path: f"notebooks/{path.stem}.md" for path in NOTEBOOKS.glob("*.ipynb")},
    NOTEBOOKS / "README.md": "notebooks/index.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
}
_STAND_INS = {README: "getting-started.md", NOTEBOOKS: "notebooks/index.md"}


def _relinked(text: str, source: Path, page: str) -> str:
    """Text from `source`, with its links made to work from the site's `page`."""

    def relink(link: re.Match[str]) -> str:
        if link[2] is None:  # a block of code
            return link[0]
        target = (source.parent / link[2]).resolve()
        if not target.exists():
            raise FileNotFoundError(f"{source} links to {link[2]}, which does not exist.")
        if (place := (PLACES | _STAND_INS).get(target)) is None:
            return link[1]  # a file of the repository that the site lacks
        path = Path(os.path.relpath(STAGE / place, (STAGE / page).parent)).as_posix()
        return f"[{link[1]}]({path}{link[3] or ''})"

    return _LINK.sub(relink, text)


def _readme_section(anchor: str) -> str:
    _, *parts = re.split(r"^#+ (.*)\n", README.read_text(encoding="utf-8"), flags=re.M)
    anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))[anchor].strip()


def _markdown(source: Path, page: str) -> str:
    parts = _INCLUDE.split(source.read_text(encoding="utf-8"))
    return "".join(
        _relinked(_readme_section(part), README, page) if k % 2 else _relinked(part, source, page)
        for k, part in enumerate(parts)
    )


def _notebook(source: Path, page: str) -> str:
    """Its cells with their stored output. The plots are written beside the page."""
    parts = []
    for cell in json.loads(source.read_bytes())["cells"]:
        text = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        parts.append(f"```python\n{text}\n```" if is_code else _relinked(text, source, page))
        for output in cell.get("outputs", []):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                picture = (STAGE / page).with_name(f"{source.stem}-{len(parts)}.png")
                picture.write_bytes(base64.b64decode("".join(data["image/png"])))
                parts.append(f"![The plot that the code above draws]({picture.name})")
            elif "text/html" in data:  # the theme styles only tables that have no class
                table = re.sub(r"<table[^>]*>", "<table>", "".join(data["text/html"]))
                table = re.sub(r"<style.*?</style>", "", table, flags=re.S)
                parts.append(f'<div class="output">{table}</div>')
            else:
                printed = "".join(data["text/plain"]).strip("\n")
                parts.append(f"```{{ .text .output .no-copy }}\n{printed}\n```")
    return "\n\n".join(parts) + "\n"


def stage() -> None:
    """Write every page and picture into the folder that Zensical reads."""
    shutil.rmtree(STAGE, ignore_errors=True)
    for folder in ("notebooks", "reference"):
        (STAGE / folder).mkdir(parents=True)
    pages = {f"reference/{name}": text for name, text in reference.pages().items()}
    for source, page in PLACES.items():
        if page.endswith(".md"):
            pages[page] = (_markdown if source.suffix == ".md" else _notebook)(source, page)
        else:
            shutil.copyfile(source, STAGE / page)
    pages["reference.md"] += "\n" + reference.index()
    if odd := set(pages) ^ set(re.findall(r'"([^"]+\.md)"', json.dumps(CONFIG["nav"]))):
        raise LookupError(f"The pages and the nav of zensical.toml differ in {sorted(odd)}.")
    for page, text in pages.items():
        (STAGE / page).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    stage()
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    sys.exit(subprocess.call(command, cwd=ROOT))
