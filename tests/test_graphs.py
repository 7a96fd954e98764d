import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse, stats

import epilib as ep
from epilib.graphs import as_graph


@given(st.integers(1, 24), st.integers(0, 23), st.integers(0, 99))
def test_random_regular_graphs_are_simple_and_regular(n, degree, seed):
    assume(degree < n and n * degree % 2 == 0)
    matrix = ep.random_regular(n, degree, seed)._edges.toarray()
    assert np.isin(matrix, (0, 1)).all() and not matrix.trace()
    assert (matrix == matrix.T).all() and (matrix.sum(0) == degree).all()


def test_random_regular_graphs_have_the_triangles_of_the_uniform_law():
    """In the limit their number is Poisson with mean (degree - 1)^3 / 6."""
    graphs = (ep.random_regular(1000, 4, seed)._edges for seed in range(200))
    triangles = [(edges @ edges * edges).sum() / 6 for edges in graphs]
    assert abs(np.mean(triangles) - 27 / 6) < 4 * stats.sem(triangles)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: ep.random_regular(5, 3, 1), "must be even"),
        (lambda: ep.random_regular(4, 4, 1), "degree < n"),
        (lambda: ep.random_regular(10**11, 4, 1), "GB"),
        (lambda: ep.complete_graph(0), "n must be at least 1"),
        (lambda: ep.square_lattice(2.5), "side must be a whole number"),
        (lambda: as_graph(nx.Graph()), "no nodes"),
        (lambda: as_graph([(0, 1), (1, 2)]), "not list"),
        (lambda: as_graph(sparse.eye_array(2, 3)), "square"),
        (lambda: as_graph(-sparse.eye_array(2)), "negative"),
        (lambda: as_graph(nx.path_graph(2), "hours"), r"\(0, 1\) has no attribute 'hours'"),
        (lambda: as_graph(nx.Graph([(0, 1, {"weight": -1})]), True), r"edge \(0, 1\)"),
        (lambda: as_graph(ep.square_lattice(3), True), "has no weights"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()


def test_a_matrix_is_not_changed_and_its_weights_count_on_request():
    matrix = sparse.csr_array([[5.0, 2], [0, 0]])
    assert as_graph(matrix)._edges.toarray().tolist() == [[0, 1], [0, 0]]
    assert as_graph(matrix, True)._edges.toarray().tolist() == [[0, 2], [0, 0]]
    assert matrix.toarray().tolist() == [[5, 2], [0, 0]]


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph, nx.Graph])
@pytest.mark.parametrize("weight", [None, "w"])
def test_a_view_is_the_graph_that_it_shows(kind, weight):
    graph = kind()
    graph.add_edges_from([(0, 1), (0, 1), (1, 2), (2, 3), (3, 0), (0, 2)], w=2)
    view = nx.restricted_view(graph, [3], list(graph.edges)[:3:2])
    assert (as_graph(view, weight)._edges != as_graph(view.copy(), weight)._edges).nnz == 0


@pytest.mark.parametrize("form", ["coo", "csr"])
def test_repeated_entries_do_not_overflow(form):
    entries = np.array([200, 100, 128, 128], np.uint8)
    matrix = sparse.csr_array((entries, [1, 1, 0, 0], [0, 2, 4])).asformat(form)
    assert as_graph(matrix, True)._edges.toarray().tolist() == [[0, 300], [256, 0]]
    assert as_graph(matrix)._edges.nnz == 2


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float16, float])
def test_a_dense_adjacency_array_is_a_graph(dtype):
    matrix = nx.to_numpy_array(nx.path_graph(3, nx.DiGraph)).astype(dtype)
    assert (as_graph(matrix)._edges.toarray() == matrix).all()
    with pytest.raises(ValueError, match="must be square"):
        as_graph(matrix[:2])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weight", [None, True, "hours"])
def test_an_igraph_graph_is_read_as_its_networkx_twin(directed, weight):
    igraph = pytest.importorskip("igraph")
    ends = [(0, 1), (0, 1), (1, 0), (2, 2), (3, 1)]
    graph = igraph.Graph(
        5, ends, directed, edge_attrs={"weight": [1, 2, 3, 4, 0], "hours": [0.5] * 5}
    )
    ours, twin = (as_graph(each, weight) for each in (graph, graph.to_networkx()))
    assert ours.size == 5 and ours._edges[0, 1] > 0 and not (ours._edges != twin._edges).nnz
    p = {"lam": 1, "gamma": 1}
    runs = ep.simulate(
        ep.models.sis, graph, p, initial={"I": [0]}, times=[1], weight=weight, seed=1
    )
    assert ep.repeat(runs).equals(runs)


def test_the_weights_of_an_igraph_graph_are_checked():
    igraph = pytest.importorskip("igraph")
    graph = igraph.Graph([(0, 1), (1, 2)], edge_attrs={"some": [1, None], "signed": [1, -1]})
    for weight, cause in (True, "no attribute"), ("some", "no attribute"), ("signed", "at least 0"):
        with pytest.raises(ValueError, match=cause):
            as_graph(graph, weight)
    assert as_graph(igraph.Graph(3), True)._edges.nnz == 0
    with pytest.raises(ValueError, match="no nodes"):
        as_graph(igraph.Graph())
