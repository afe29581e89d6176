"""Read a Pajek network or project, with its partitions, vectors and relations."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING

from jaxnet import limits
from jaxnet.data.io.archives import choose
from jaxnet.data.io.graphs import Relations
from jaxnet.data.io.options import guess, note
from jaxnet.errors import InputError, listing

if TYPE_CHECKING:
    import networkx as nx

Section = list[str]  #: a line that starts with a star, and the lines under it
_OBJECT = re.compile(r"\*(network|partition|vector|permutation|cluster|hierarchy)\s*(.*)", re.I)
_CAPTION = re.compile(r'\sl\s+("[^"]*"|\S+)')
_TIES = re.compile(r'\*(arcs|edges|matrix)(list)?\s*(?::\s*(\d+)\s*"?([^"]*)"?.*)?$', re.I)


def from_pajek(text: str, name: str, part: str | None, role: str) -> Relations:
    """Read each relation as a directed graph, in which an undirected tie goes both ways."""
    lines = [line.strip() for line in text.splitlines() if line.strip()[:1] not in ("", "%")]
    starts = [at for at, line in enumerate(lines) if line.startswith("*")]
    objects: list[tuple[str, str, list[Section]]] = [("network", "", [])]
    for first, last in zip(starts, [*starts[1:], None], strict=True):
        if found := _OBJECT.match(lines[first]):
            title = re.sub(r"\.(net|clu|vec)$", "", found[2].strip('" '), flags=re.I)
            objects.append((found[1].lower(), title or found[1].lower(), []))
        else:
            objects[-1][2].append(lines[first:last])
    listed = [(title, x) for kind, title, x in objects if kind == "network" and x]
    networks = dict(listed)
    if len(networks) < len(listed):
        networks = {str(number): x for number, (_, x) in enumerate(listed, 1)}
    vertices, *sections = networks[choose(networks, [], part, role, name, "network")]
    relations = _relations(vertices, sections, name)
    nodes = next(iter(relations.sources.values()))
    taken = Counter(["id"])
    for kind, title, body in objects:
        values = (
            [float(x) for section in body[:1] for x in section[1:]]
            if kind in ("partition", "vector")
            else []
        )
        if len(values) == len(nodes):
            taken[title] += 1
            title = title if taken[title] == 1 else f"{title}_{taken[title]}"
            for graph in relations.sources.values():
                for (_, attributes), x in zip(graph.nodes(data=True), values, strict=True):
                    # Pajek writes 9999998 and 999999998 for a class that is not known.
                    known = None if x in (9_999_998, 999_999_998) else int(x)
                    attributes[title] = x if kind == "vector" else known
        elif kind != "network":
            note(f"In {name}, the {kind} {title!r} is left out.")
    return relations


def _relations(vertices: Section, sections: list[Section], name: str) -> Relations:
    """Each section is parsed alone, as networkx gives all ties the kind of the first section."""
    import networkx as nx

    count, *modes = (int(x) for x in vertices[0].split()[1:3] if x.isdecimal())
    limits.require_at_most(count, limits.MAX_GROUPS, name, "nodes")
    given = {int(line.split()[0]): line for line in vertices[1:] if len(line.split()) > 1}
    head = [f"*vertices {count}", *(given.get(k, f"{k} {k}") for k in range(1, count + 1))]
    nodes: nx.MultiDiGraph = nx.MultiDiGraph(nx.parse_pajek(head))
    if len(nodes) != count:
        raise InputError(f"In {name}, some vertices have the same label.")
    first_mode = modes[0] if modes and 0 < modes[0] < count else 0
    for number, (_, values) in enumerate(nodes.nodes(data=True)):
        del values["id"]
        values |= {"bipartite": int(number >= first_mode)} if first_mode else {}

    rows: dict[str, dict[str, list[str]]] = {}
    labels: dict[str, str] = {}
    captions: dict[str, set[str]] = {}
    for title, *body in sections:
        if not (kind := _TIES.match(title)):
            raise InputError(f"In {name}, the section {title!r} is not one of a network.")
        labels |= {kind[3]: kind[4].strip()} if kind[4] else {}
        section = "*edges" if kind[1].lower() == "edges" else "*arcs"
        if kind[1].lower() == "matrix":
            body = _matrix(" ".join(body).split(), count, first_mode, name)
            section = "*edges" if first_mode else section
        for line in body:
            own = re.match(r"(\d+)\s*:\s*(.*)", line)  # a line may name its own relation
            relation, row = (own[1], own[2].split()) if own else (kind[3] or "", line.split())
            if caption := _CAPTION.search(line):
                captions.setdefault(relation, set()).add(caption[1].strip('"'))
            valued = not kind[2] and row[2:] and re.match(r"[-+.\d]", row[2])
            weight = float(row[2].replace(",", ".")) if valued else 1
            found = rows.setdefault(relation, {}).setdefault(section, [])
            found += [
                f"{row[0]} {end} {weight}" for end in (row[1:] if kind[2] else [row[1]]) if weight
            ]
    if mixed := sorted(x for found in captions.values() if len(found) > 1 for x in found):
        guess(f"Every line of {name} counts as a tie, whatever its label ({listing(mixed, 3)}).")
    if len(rows) == 2 and "" in rows and len(labels) < 2:  # one relation, numbered only at times
        for section, lines in rows.pop("").items():
            next(iter(rows.values())).setdefault(section, []).extend(lines)
    graphs = {}
    for relation in rows or [""]:
        graphs[labels.get(relation, relation)] = graph = nodes.copy()
        for section, lines in rows.get(relation, {}).items():
            ties = nx.parse_pajek([*head, section, *lines]).to_directed()
            if len(ties) != count:
                raise InputError(f"In {name}, a tie has a number that is not among the vertices.")
            graph.add_edges_from((i, j, x) for i, j, x in ties.edges(data=True))
    if len(graphs) < len(rows):
        raise InputError(f"In {name}, some relations have the same label.")
    return Relations(graphs, list(rows or [""]))


def _matrix(cells: list[str], count: int, first_mode: int, name: str) -> list[str]:
    """A matrix as lines of ties. A two-mode one has a column for each vertex of the second mode."""
    first = first_mode if len(cells) != count**2 else 0
    width = count - first
    if len(cells) != (first or count) * width:
        raise InputError(f"In {name}, the matrix has {len(cells):,} cells for {count:,} vertices.")
    return [f"{k // width + 1} {k % width + first + 1} {x}" for k, x in enumerate(cells)]
