"""Read GraphML and Pajek files through networkx, and turn any graph into tables."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import pandas as pd

from jaxnet import limits
from jaxnet.errors import InputError

if TYPE_CHECKING:
    import igraph
    import networkx as nx

Graph: TypeAlias = "nx.Graph | igraph.Graph"


def is_graph(source: object) -> TypeGuard[Graph]:
    """Whether `source` is a networkx or igraph graph, found without importing either."""
    return callable(getattr(type(source), "is_directed", None))


def from_graphml(raw: bytes, path: Path) -> nx.Graph:
    """Read a file's one graph. The nodes of a file from igraph get their names as ids."""
    import networkx as nx

    graphs = list(nx.GraphMLReader()(io.BytesIO(raw)))
    if len(graphs) > 1:
        raise InputError(f"{path} holds {len(graphs)} graphs. Save each in a file of its own.")
    graph = graphs[0] if graphs else nx.read_graphml(io.BytesIO(raw))
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for *_, values in items:  # networkx leaves the file's defaults aside
            values.update(graph.graph.get(f"{kind}_default", {}) | values)
    names = [values.get("name") for _, values in graph.nodes(data=True)]
    numbered = list(graph) == [f"n{k}" for k in range(len(graph))]  # as igraph writes them
    if numbered and None not in names and len(set(names)) == len(names):
        return nx.relabel_nodes(graph, dict(zip(graph, names, strict=True)))
    return graph


def from_pajek(text: str, path: Path) -> nx.Graph:
    """Read a Pajek file as a directed graph, in which an undirected tie goes both ways.

    Each section is parsed alone, as networkx gives all ties the kind of the first section, and
    skips `*arcslist` and `*edgeslist`.
    """
    import networkx as nx

    lines = [line.strip() for line in text.splitlines() if line.strip()[:1] not in ("", "%")]
    starts = [at for at, line in enumerate(lines) if line.startswith("*")]
    sections = [lines[first:last] for first, last in zip(starts, [*starts[1:], None], strict=True)]
    vertices, *others = (x for x in sections if not x[0].lower().startswith("*network"))
    count = int(vertices[0].split()[1])
    limits.require_at_most(count, limits.MAX_GROUPS, str(path), "nodes")
    given = {int(line.split()[0]): line for line in vertices[1:] if len(line.split()) > 1}
    head = [f"*vertices {count}", *(given.get(k, f"{k} {k}") for k in range(1, count + 1))]
    graph = nx.MultiDiGraph(nx.parse_pajek(head))
    if len(graph) != count:
        raise InputError(f"In {path}, some vertices have the same label.")
    relations: set[str | None] = set()
    for title, *body in others:
        kind = re.match(r"\*(arcs|edges|matrix)(list)?\s*(:\s*\d+.*)?$", title, re.IGNORECASE)
        relations.add(kind and kind[3] and kind[3].split('"')[0].strip(": "))
        if not kind or len(relations - {None}) > 1:
            raise InputError(f"In {path}, the section {title!r} is not one of a plain network.")
        rows = [row.split() for row in body]
        if kind[2]:
            rows = [[row[0], end] for row in rows for end in row[1:]]
        elif kind[1].lower() == "matrix":
            rows = [
                [str(i), str(j), x] for i, row in enumerate(rows, 1) for j, x in enumerate(row, 1)
            ]
        weights = (float(row[2].replace(",", ".")) if row[2:] else 1 for row in rows)
        body = [f"{row[0]} {row[1]} {x}" for row, x in zip(rows, weights, strict=True) if x]
        section = "*edges" if kind[1].lower() == "edges" else "*arcs"
        found = nx.parse_pajek([*head, section, *body]).to_directed()
        if len(found) != count:
            raise InputError(f"In {path}, a tie has a number that is not among the vertices.")
        graph.add_edges_from(found.edges(data=True))
    for _, values in graph.nodes(data=True):
        del values["id"]
    return graph


def as_frames(graph: Graph, weights: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn a graph into a table of ties and a table of nodes.

    The edge attribute `na` marks a missing tie. With `weights`, the attributes `weight` (or
    `value`) and `wave` are read too.
    """
    if hasattr(graph, "vs"):
        ids = graph.vs["name"] if "name" in graph.vs.attributes() else list(range(graph.vcount()))
        attributes = [vertex.attributes() for vertex in graph.vs]
        ties = [(ids[x.source], ids[x.target], x.attributes()) for x in graph.es]
    else:
        ids, ties = list(graph), list(graph.edges(data=True))
        attributes = [values for _, values in graph.nodes(data=True)]
    nodes = pd.DataFrame(attributes, index=range(len(ids))).rename(columns={"id": "id_attribute"})
    nodes.insert(0, "id", pd.Series(ids))
    edges = pd.DataFrame([tie[:2] for tie in ties], columns=["source", "target"])
    by_tie = [{str(name).lower(): x for name, x in values.items()} for *_, values in ties]
    values = [x.get("weight", x.get("value", 1)) if weights else 1 for x in by_tie]
    missing = [str(x.get("na")).lower() in ("true", "1", "1.0") for x in by_tie]
    edges["value"] = [None if na else x for na, x in zip(missing, values, strict=True)]
    if weights and any("wave" in x for x in by_tie):
        edges["wave"] = [x.get("wave") for x in by_tie]
    return edges, nodes
