"""Who talks to whom, and the averaging by which houses agree on λ."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
import numpy as np

from cohem.coordination.mixing import mix
from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.model.arrays import Floats
from cohem.readers.text import read_text

SMALL_WORLD_NEIGHBOURS, SMALL_WORLD_REWIRING = 6, 0.3
STEPS_AT_ONCE = 16


class Consensus:
    """Averaging with Metropolis weights.

    `exchanges` counts the rounds of talk, as the paper does, and `messages` every series sent.
    """

    def __init__(self, house_ids: Sequence[str], settings: Settings) -> None:
        self.exchanges = self.messages = 0
        self._settings, self._houses = settings, len(house_ids)
        self._random = np.random.default_rng([settings.seed, 2])
        links = [] if settings.update == "central" else neighbours(house_ids, settings).edges
        self._ends = np.array(links, np.int64).reshape(-1, 2)
        degree = np.bincount(self._ends.ravel(), minlength=self._houses)
        self._weight = np.tile(1 / (1 + degree[self._ends].max(axis=1)), (STEPS_AT_ONCE, 1))

    def average(self, values: Floats) -> Floats:
        """Each house's values (house, ...) after ψ averagings, or the mean if updated centrally."""
        settings = self._settings
        if settings.update == "central":
            self.exchanges += 1
            self.messages += 2 * self._houses
            return np.broadcast_to(values.mean(axis=0), values.shape).copy()
        flat = np.ascontiguousarray(values.reshape(self._houses, -1), float)
        for done in range(0, settings.consensus_steps, STEPS_AT_ONCE):
            steps = min(STEPS_AT_ONCE, settings.consensus_steps - done)
            weight = self._weight[:steps]
            if settings.link_failure:
                weight = weight * (self._random.random(weight.shape) >= settings.link_failure)
            flat = mix(flat, self._ends, weight)
            self.exchanges += steps
            self.messages += 2 * int(np.count_nonzero(weight))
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
    graph, faults, in_header = nx.empty_graph(len(house_ids)), [], True
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip(" \t,;") or line.startswith("#"):
            continue
        separator = next((mark for mark in "\t;," if mark in line), " ")
        cells = next(csv.reader([line.strip()], delimiter=separator, skipinitialspace=True))
        # networkx ends each line with its link's attributes, of which `{}` is none.
        cells = [cell for cell in cells if cell.strip() not in ("", "{}")]
        ends = [cell if cell in position else cell.strip() for cell in cells]
        unknown = [end for end in ends if end not in position]
        if in_header := in_header and len(unknown) == len(ends):
            continue
        if len(ends) != 2:
            faults.append(f"line {number}: give two house ids and no more, such as `h0,h1`")
        elif unknown:
            faults.append(f"line {number}: no house has the id {unknown[0]!r}; correct it")
        elif ends[0] != ends[1]:
            graph.add_edge(position[ends[0]], position[ends[1]])
    if in_header and len(house_ids) > 1:
        faults.append(f"no line names a house; give pairs of ids, such as {house_ids[0]!r}")
    if not faults and not nx.is_connected(graph):
        apart = min(set(graph) - nx.node_connected_component(graph, 0))
        faults.append(
            f"the graph is not connected: no path joins {house_ids[0]!r} and {house_ids[apart]!r}, "
            "so they could never agree; add links"
        )
    if faults:
        raise InputError(path, faults)
    return graph
