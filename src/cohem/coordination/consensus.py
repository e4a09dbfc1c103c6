"""Who talks to whom, and the averaging by which houses agree on λ."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.model.arrays import Floats
from cohem.readers.text import read_text

SMALL_WORLD_NEIGHBOURS, SMALL_WORLD_REWIRING = 6, 0.3


class Consensus:
    """Averaging with Metropolis weights. `messages` counts every value sent over a link."""

    def __init__(self, house_ids: Sequence[str], settings: Settings) -> None:
        self.messages = 0
        self._settings, self._houses = settings, len(house_ids)
        self._random = np.random.default_rng([settings.seed, 2])
        if settings.update == "central":
            return
        graph = neighbours(house_ids, settings)
        ends = np.array(graph.edges, int).reshape(-1, 2)
        degree = np.bincount(ends.ravel(), minlength=self._houses)
        self._weight = 1 / (1 + degree[ends].max(axis=1))
        links = np.repeat(np.arange(len(ends)), 2)
        self._difference = sparse.csr_array(
            (np.tile([1.0, -1.0], len(ends)), (links, ends.ravel())), (len(ends), self._houses)
        )
        self._mixing = self._mixing_over(self._weight)

    def _mixing_over(self, weight: Floats) -> sparse.csr_array:
        flow = self._difference.T @ sparse.diags_array(weight) @ self._difference
        return sparse.csr_array(sparse.eye_array(self._houses) - flow)

    def average(self, values: Floats) -> Floats:
        """Each house's values (house, ...) after ψ averagings, or the mean if updated centrally."""
        if self._settings.update == "central":
            self.messages += 2 * self._houses
            return np.broadcast_to(values.mean(axis=0), values.shape)
        flat = values.reshape(self._houses, -1)
        for _ in range(self._settings.consensus_steps):
            mixing, links = self._mixing, len(self._weight)
            if self._settings.link_failure:
                # Both ends keep the weight of a failed link, so the mean is preserved.
                alive = self._random.random(links) >= self._settings.link_failure
                mixing, links = self._mixing_over(self._weight * alive), int(alive.sum())
            flat = mixing @ flat
            self.messages += 2 * links
        return flat.reshape(values.shape)


def neighbours(house_ids: Sequence[str], settings: Settings) -> nx.Graph:
    """A connected graph on the houses' positions."""
    houses = len(house_ids)
    if settings.edge_list:
        return _read_edges(settings.edge_list, house_ids)
    if houses <= 2:
        return nx.complete_graph(houses)
    if settings.graph == "ring":
        return nx.cycle_graph(houses)
    if settings.graph == "small-world":
        nearest = min(SMALL_WORLD_NEIGHBOURS, houses)
        return nx.connected_watts_strogatz_graph(
            houses, nearest, SMALL_WORLD_REWIRING, seed=settings.seed
        )
    radius = math.sqrt(2 * math.log(houses) / (math.pi * houses))
    while not nx.is_connected(
        graph := nx.random_geometric_graph(houses, radius, seed=settings.seed)
    ):
        radius *= 1.1
    return graph


def _read_edges(path: Path, house_ids: Sequence[str]) -> nx.Graph:
    position = {name: index for index, name in enumerate(house_ids)}
    graph, faults, first = nx.empty_graph(len(house_ids)), [], True
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip(" \t,;") or line.startswith("#"):
            continue
        separator = next((mark for mark in "\t;," if mark in line), " ")
        cells = next(csv.reader([line.strip()], delimiter=separator, skipinitialspace=True))
        ends = [cell if cell in position else cell.strip() for cell in cells if cell.strip()]
        unknown = [end for end in ends if end not in position]
        is_header, first = first and len(unknown) == len(ends), False
        if is_header:
            continue
        if len(ends) != 2:
            faults.append(f"line {number}: give two house ids, such as `h0,h1`")
        elif unknown:
            faults.append(f"line {number}: no house has the id {unknown[0]!r}; correct it")
        elif ends[0] != ends[1]:
            graph.add_edge(position[ends[0]], position[ends[1]])
    if not faults and not nx.is_connected(graph):
        apart = min(set(graph) - nx.node_connected_component(graph, 0))
        faults.append(
            f"the graph is not connected: no path joins {house_ids[0]!r} and {house_ids[apart]!r}, "
            "so they could never agree; add links"
        )
    if faults:
        raise InputError(path, faults)
    return graph
