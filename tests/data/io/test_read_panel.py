import numpy as np
import pandas as pd
import pytest

import jaxnet as jn

EDGES = pd.DataFrame(
    [("a", "b", 1, 1), ("b", "c", 1, None), ("a", "c", 2, 11), ("c", "a", 3, 10), ("b", "a", 3, 1)],
    columns=["source", "target", "wave", "value"],
)
NODES = pd.DataFrame({"id": list("abcd"), "z_1": [1, 2, 3, 4], "z_2": 2, "z_3": 3})


def test_codes_survive_a_round_trip_through_files(tmp_path):
    panel = jn.read_panel(EDGES, NODES, directed=True)
    panel.edges.to_csv(tmp_path / "edges.csv", index=False, na_rep="NA")
    again = jn.read_panel(tmp_path / "edges.csv", NODES, directed=True)
    assert again.waves == (1, 2, 3)
    assert again.edges.fillna(-1).to_numpy().tolist() == [
        ["a", "b", 1, 1],
        ["b", "c", 1, -1],
        ["a", "c", 2, 11],
        ["b", "a", 3, 1],
        ["c", "a", 3, 10],
    ]
    assert again.wave(2).edges.to_numpy().tolist() == [["a", "c"]]
    assert len(again.nodes) == 4


def test_chosen_waves_and_several_networks():
    both = pd.concat([EDGES.assign(network="likes"), EDGES.iloc[:1].assign(network="helps")])
    panel = jn.read_panel(both, NODES, directed={"likes": True, "helps": False}, waves=[3, 1])
    assert panel.directed == {"likes": True, "helps": False}
    assert panel.wave(1, "helps").adjacency.sum() == 2
    assert panel.wave(3).edges.to_numpy().tolist() == [["b", "a"]]
    design = jn.actor_design(panel, {"likes": "density"}, behavior={"z": "linear"})
    assert design.data.variables["z"].end.tolist() == [[1, 2, 3, 4]]


def test_long_nodes_with_someone_absent_from_a_wave():
    rows = [(name, wave, wave + (name == "a"), name) for wave in (1, 2, 3) for name in "abcd"]
    nodes = pd.DataFrame(rows, columns=["id", "wave", "z", "kind"]).drop(index=7)
    panel = jn.read_panel(EDGES, nodes, directed=True)
    assert panel.nodes.columns.tolist() == ["id", "kind", "z_1", "z_2", "z_3"]
    assert panel.nodes["z_2"].fillna(0).tolist() == [3, 2, 2, 0]
    design = jn.actor_design(panel, "density")
    assert not design.data.variables["network"].counted[:, 3].any()
    assert any("absent from wave 2 of network: d" in note for note in design.notes)


def test_groups_with_fewer_waves_and_changing_dyad_covariates():
    edges = pd.DataFrame(
        {"source": [0, 1, 0, 2, 3], "target": [1, 0, 1, 3, 2], "wave": [1, 2, 3, 1, 2]}
    )
    nodes = pd.DataFrame({"id": range(4), "group": list("ppqq")})
    with pytest.warns(UserWarning, match="q have no ties in their last"):
        panel = jn.read_panel(edges, nodes, directed=True)
    panel = panel.with_dyads(w={wave: [np.full((2, 2), wave)] * 2 for wave in (1, 2)})
    design = jn.actor_design(panel, "X('w')")
    assert design.periods == (("p", 1), ("p", 2), ("q", 1))
    assert design.data.dyads["w"][:, 0, 1].tolist() == [-0.5, 0.5, -0.5]


def test_a_missing_tie_is_carried_forward_and_a_missing_behaviour_both_ways():
    waves = np.zeros((3, 3, 3))
    waves[0, 0, 1], waves[1, 0, 1], waves[0, 1, 2], waves[1, 1, 2] = 1, np.nan, np.nan, 1
    nodes = pd.DataFrame(
        {"z_1": [np.nan, 1, np.nan], "z_2": [4, np.nan, np.nan], "z_3": [2, 2, np.nan]}
    )
    design = jn.actor_design(
        jn.Panel.from_adjacency(waves, nodes, directed=True), "density", behavior={"z": "linear"}
    )
    ties, z = (design.data.variables[name].start for name in ("network", "z"))
    assert (ties[1, 0, 1], ties[0, 1, 2]) == (1, 0)
    assert z.tolist() == [[4, 1, 1], [4, 1, 4]]


def test_repeats_and_self_ties_are_counted():
    extra = pd.DataFrame([("a", "b", 1, 1), ("d", "d", 2, 1)], columns=EDGES.columns)
    with pytest.warns(UserWarning, match=r"1 self-tie\(s\) and merged 1"):
        panel = jn.read_panel(pd.concat([EDGES, extra]), NODES, directed=True)
    assert len(panel.edges) == len(EDGES)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (EDGES.drop(columns="wave"), {}, "no column is named wave"),
        (EDGES.assign(wave=1), {}, "two or more"),
        (EDGES.assign(wave=list("xxyzz")), {}, "Give their order"),
        (EDGES.assign(value=2), {}, "structurally"),
        (EDGES.assign(target="e"), {}, "not among the nodes: e"),
        (EDGES.assign(wave=[1, 1, 2, 2, 3]), {"directed": False}, "two different values"),
        (EDGES, {"directed": {"other": True}}, "directed must be"),
        (EDGES, {"joins": "z_3", "leaves": "z_2"}, "leave no later"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_cause(edges, options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.read_panel(edges, NODES, **{"directed": True} | options)


def test_matrices_by_group_and_with_labels_in_any_order():
    tie = pd.DataFrame([[0, 1, 0], [0, 0, 0], [0, 0, 0]], list("abc"), list("abc"))
    pair = np.array([[0, 0], [1, 0]])
    panel = jn.Panel.from_adjacency(
        [[tie, pair], [tie.iloc[::-1, [1, 2, 0]], pair.T]], directed=True
    )
    assert panel.nodes["id"].astype(str).tolist() == list("abc01")
    assert np.argwhere(panel.wave(1).adjacency).tolist() == [[0, 0, 1], [1, 1, 0]]
    assert np.argwhere(panel.wave(2).adjacency).tolist() == [[0, 0, 1], [1, 0, 1]]
    with pytest.raises(jn.InputError, match="labels differ"):
        jn.Panel.from_adjacency(
            [tie, tie.rename(index={"a": "d"}, columns={"a": "d"})], directed=True
        )
    with pytest.raises(jn.InputError, match="one square matrix"):
        jn.Panel.from_adjacency([[tie, pair], [tie]], directed=True)
