"""The rules of Onyx's loader, the layout, and refusals. tests/test_round_trips.py checks the likelihood."""

from itertools import combinations

import pytest
from lxml import etree

import jbspec
from jbspec import targets
from jbspec.model.errors import JbspecError
from tests.portable_models import portable_model
from tests.porting_examples import example


def drawn(model):
    graph = etree.fromstring(jbspec.emit(model, "onyx").encode())[0]
    return graph, graph.findall("node"), graph.findall("edge")


@pytest.mark.parametrize("seed", range(10))
def test_onyx_would_load_every_edge_and_no_nodes_overlap(seed):
    graph, nodes, edges = drawn(portable_model(seed, without=["functions", "restrictions"])[0])
    assert list(graph) == nodes + edges
    assert [int(node.get("id")) for node in nodes] == list(range(len(nodes)))
    heads = [edge.get("doubleHeaded") for edge in edges]
    assert heads == sorted(heads)
    assert all(float(edge.get("value")) != 0 for edge in edges if edge.get("fixed") == "true")
    places = [(int(node.get("x")), int(node.get("y"))) for node in nodes]
    assert all(0 <= x < int(graph.get("width")) and 0 <= y < int(graph.get("height")) for x, y in places)
    assert all(max(abs(a[0] - b[0]), abs(a[1] - b[1])) > 100 for a, b in combinations(places, 2))


def test_a_factor_stands_centred_above_its_indicators():
    _, nodes, _ = drawn(example("factor")[0])
    place = {node.get("caption"): (int(node.get("x")), int(node.get("y"))) for node in nodes}
    assert place["f"][0] == (place["y1"][0] + place["y4"][0]) / 2
    assert place["x"][1] < place["f"][1] < place["y1"][1] == place["y4"][1]


@pytest.mark.parametrize(
    ("name", "feature"),
    [("curve", "nonlinear functions"), ("bound", "bounds"), ("constraint", "nonlinear constraints")],
)
def test_refusals_name_the_feature_and_other_targets(name, feature):
    with pytest.raises(JbspecError, match=f"Onyx has no .*{feature}.*openmx"):
        jbspec.emit(example(name)[0], "onyx")


def test_what_onyx_will_not_report_gets_a_notice():
    notices = targets.emit(example("groups")[0], "onyx").notices
    assert "will not report ratio" in notices[0]
    assert "north = 1, south = 2" in notices[1]


def test_a_predictor_reads_back_as_one(tmp_path):
    (tmp_path / "m.xml").write_text(jbspec.emit(example("factor")[0], "onyx"))
    group = jbspec.load(tmp_path / "m.xml").groups[0]
    assert (group.latent, group.predictors, group.definition_variables) == (("f",), ("x",), ())


def test_no_path_runs_through_a_factor(tmp_path):
    (tmp_path / "m.lav").write_text("f =~ a + b; g =~ c + d; h =~ e + k; h ~ f + g")
    rows = {node.get("caption"): int(node.get("y")) for node in drawn(jbspec.load(tmp_path / "m.lav"))[1]}
    assert rows["f"] < rows["g"] == rows["h"]
