import networkx as nx
import numpy as np
import pytest

from cohem.coordination.consensus import Consensus, neighbours
from cohem.coordination.settings import Settings
from cohem.errors import InputError

IDS = ["007", "7", "Åse Lund", "d"]
PATH = [(0, 1), (1, 2), (2, 3)]


def names(count):
    return [f"h{number}" for number in range(count)]


@pytest.fixture
def edges(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "links.csv").write_bytes(text.encode(encoding))
        graph = neighbours(IDS, Settings(edge_list=tmp_path / "links.csv"))
        return sorted(tuple(sorted(link)) for link in graph.edges)

    return read


@pytest.mark.parametrize("graph", ["ring", "small-world", "geometric"])
@pytest.mark.parametrize("houses", [1, 2, 3, 7, 60])
def test_averaging_is_a_power_of_the_metropolis_matrix(graph, houses):
    settings = Settings(graph=graph, consensus_steps=19, seed=houses)
    links, mixing = neighbours(names(houses), settings), np.zeros((houses, houses))
    assert nx.is_connected(links) and len(links) == houses
    for a, b in links.edges:
        mixing[a, b] = mixing[b, a] = 1 / (1 + max(links.degree[a], links.degree[b]))
    mixing += np.diag(1 - mixing.sum(axis=1))
    values, consensus = (
        np.random.default_rng(0).random((houses, 5)),
        Consensus(names(houses), settings),
    )
    np.testing.assert_allclose(
        consensus.average(values), np.linalg.matrix_power(mixing, 19) @ values
    )
    assert (consensus.exchanges, consensus.messages) == (19, 2 * 19 * len(links.edges))


def test_failing_links_keep_the_mean_and_slow_the_agreement():
    values = np.random.default_rng(0).random((50, 20))
    sound, failing = (Consensus(names(50), Settings(link_failure=chance)) for chance in (0, 0.6))
    agreed, slowed = sound.average(values), failing.average(values)
    np.testing.assert_allclose(slowed.mean(axis=0), values.mean(axis=0))
    assert agreed.std(axis=0).mean() < slowed.std(axis=0).mean() / 2
    assert failing.messages / sound.messages == pytest.approx(0.4, abs=0.04)
    assert not np.array_equal(failing.average(values), slowed)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("007,7\n7,Åse Lund\nÅse Lund,d\n", "utf-8"),
        ("from;to\r\n007;7\r\n;\r\n7; Åse Lund\r\nÅse Lund;d\r\n", "utf-8-sig"),
        ("Our street\n\nFrom\tTo\n007\t7\n7\tÅse Lund\nd\tÅse Lund\n7\t007\nd\td", "utf-16"),
        ('# as networkx writes it\n007 7 {}\n7 "Åse Lund" {}\n"Åse Lund" d {}\n', "utf-8"),
    ],
)
def test_an_edge_list_is_read_as_people_write_it(edges, text, encoding):
    assert edges(text, encoding) == PATH


def test_a_graph_that_is_not_connected_is_refused(edges):
    with pytest.raises(InputError, match="not connected: no path joins '007' and 'Åse Lund'"):
        edges("007,7\nÅse Lund,d\n")


def test_every_bad_line_is_named(edges):
    with pytest.raises(InputError) as raised:
        edges("007,7\n7,e\nd\n007,d,0.5\n")
    assert [fault[:6] for fault in raised.value.faults] == ["line 2", "line 3", "line 4"]
    assert "no house has the id 'e'" in raised.value.faults[0]
