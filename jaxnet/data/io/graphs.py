"""Read GraphML, GEXF and GML files through networkx, and turn any graph into tables."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard

import pandas as pd

from jaxnet.data.io.options import Relation, guess, note
from jaxnet.errors import InputError, listing, unknown

if TYPE_CHECKING:
    import igraph
    import networkx as nx

Graph: TypeAlias = "nx.Graph | igraph.Graph"
TWO_MODE = (
    "holds a two-mode network, with other nodes in its rows than in its columns. Only one-mode "
    "networks are read."
)


class Relations(NamedTuple):
    """The kinds of tie in one Pajek or UCINET file."""

    sources: dict[str, Any]  # a graph or a matrix by each relation's label
    numbers: list[str]  # by which they can also be chosen

    def chosen(self, relation: Relation | None, name: str) -> object:
        """The ties of the relation with this label or number, or else of the only one."""
        if relation is None and len(self.sources) > 1:
            raise InputError(
                f"{name} has the relations {listing(map(repr, self.sources))}. Choose one with "
                "relation=."
            )
        label = next(iter(relation.values())) if isinstance(relation, Mapping) else relation
        label = next(iter(self.sources)) if label is None else str(label)
        known = dict(zip(self.numbers, self.sources.values(), strict=True)) | self.sources
        if label not in known:
            raise unknown(f"relation in {name}:", label, self.sources)
        if len(self.sources) > 1:
            note(f"In {name}, the relation {label!r} is read, and the others are left out.")
        return known[label]


def is_graph(source: object) -> TypeGuard[Graph]:
    """Whether `source` is a networkx or igraph graph, found without importing either."""
    return callable(getattr(type(source), "is_directed", None))


def _fill_defaults(graph: nx.Graph) -> None:
    """Give the nodes and the edges their file's defaults, which networkx leaves aside."""
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for *_, values in items:
            values.update(graph.graph.get(f"{kind}_default", {}) | values)


def from_graphml(raw: bytes, name: str) -> nx.Graph:
    """Read a file's one graph. The nodes of a file from igraph get their names as ids."""
    import networkx as nx

    graphs = list(nx.GraphMLReader()(io.BytesIO(raw)))
    if len(graphs) > 1:
        raise InputError(f"{name} holds {len(graphs)} graphs. Save each in a file of its own.")
    graph = graphs[0] if graphs else nx.read_graphml(io.BytesIO(raw))
    _fill_defaults(graph)
    names = [values.get("name") for _, values in graph.nodes(data=True)]
    numbered = list(graph) == [f"n{k}" for k in range(len(graph))]  # as igraph writes them
    if numbered and None not in names and len(set(names)) == len(names):
        return nx.relabel_nodes(graph, dict(zip(graph, names, strict=True)))
    return graph


def from_gexf(raw: bytes) -> nx.Graph:
    """Read a GEXF file. A node's label stays as an attribute where it is not its id."""
    import networkx as nx

    graph = nx.read_gexf(io.BytesIO(raw))
    _fill_defaults(graph)
    if len(kinds := set(re.findall(rb'<edge\s[^>]*?\bkind="([^"]*)"', raw))) > 1:
        shown = listing(sorted(x.decode(errors="replace") for x in kinds), 3)
        guess(f"Every edge of the GEXF file counts as a tie, whatever its kind ({shown}).")
    for node, values in graph.nodes(data=True):
        values.pop("viz", None)
        if values.get("label") in (node, None):
            values.pop("label", None)
    return graph


def from_gml(text: str) -> nx.Graph:
    """Read a GML file. The ids are the nodes' labels or names, if they all have their own."""
    import networkx as nx

    # networkx refuses repeated ties in a file that does not announce them, and text beyond ASCII.
    text = re.sub(r"\bmultigraph\s+\d", "", text).encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1", text, count=1)
    graph = nx.parse_gml(text, label=None)
    for key in ("label", "name"):
        names = dict(graph.nodes(data=key))
        if None not in names.values() and len(set(names.values())) == len(names):
            for _, values in graph.nodes(data=True):
                del values[key]
            return nx.relabel_nodes(graph, names)
    return graph


def as_frames(graph: Graph) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn a graph into a table of ties and a table of nodes, each with its attributes.

    A tie without a `weight` or `value` has 1. The attribute `na` marks a missing one.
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
    given = pd.DataFrame([tie[2] for tie in ties], index=range(len(ties))).rename(columns=str)
    known = {x: x.lower() for x in given if x.lower() in ("weight", "value", "na", "wave")}
    given = given.rename(columns=known).drop(columns=["source", "target"], errors="ignore")
    for column in given.columns.intersection(["weight", "value"]):
        stated = [column in map(str.lower, map(str, tie[2])) for tie in ties]
        given[column] = given[column].where(stated, 1)
    edges = pd.DataFrame([tie[:2] for tie in ties], columns=["source", "target"]).join(given)
    _note_two_modes(edges, nodes)
    return edges, nodes


def _note_two_modes(edges: pd.DataFrame, nodes: pd.DataFrame) -> None:
    """Warn of a graph that bears networkx's or igraph's mark of two modes."""
    for column in nodes.columns.intersection(["bipartite", "type"]):
        modes = nodes[column].astype(str).str.lower()
        if len(edges) and set(modes) in ({"0", "1"}, {"false", "true"}, {"0.0", "1.0"}):
            mode = dict(zip(nodes["id"], modes, strict=True))
            if all(
                mode[i] != mode[j] for i, j in zip(edges["source"], edges["target"], strict=True)
            ):
                guess(
                    f"The network is two-mode, as its attribute {column!r} shows. Its ties are "
                    "read as they are, but models take a tie within a mode to be possible too."
                )
