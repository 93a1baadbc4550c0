"""A generated transmission grid, in per-unit values, that is feasible at every size.

An operating point is chosen first. The demands are what balances it, and every limit leaves room around it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay, KDTree

from ..grid import Array

Phasors = NDArray[np.complex128]
Buses = NDArray[np.intp]

# Public test grids have about these proportions.
_BRANCHES_PER_BUS, _BUSES_PER_GENERATOR = 1.45, 5


@dataclass(frozen=True)
class Branches:
    """π-models of lines."""

    start: Buses
    end: Buses
    admittance: Phasors
    charging: Array
    """The susceptance to ground at each end."""

    def flows(self, voltage: Phasors) -> tuple[Phasors, Phasors]:
        """The complex power that enters each branch at its start, and at its end."""

        def entering(near: Phasors, far: Phasors) -> Phasors:
            return near * np.conj(self.admittance * (near - far) + 1j * self.charging * near)

        start, end = voltage[self.start], voltage[self.end]
        return entering(start, end), entering(end, start)

    def injections(self, voltage: Phasors) -> Phasors:
        total = np.zeros_like(voltage)
        np.add.at(total, np.r_[self.start, self.end], np.concatenate(self.flows(voltage)))
        return total


@dataclass(frozen=True)
class Network:
    """The first buses have a generator each, and bus 0 is the reference."""

    branches: Branches
    rating: Array
    demand: Phasors
    capacity: Phasors
    """Of each generator: the most real power, and the most reactive power of either sign."""
    linear_cost: Array
    quadratic_cost: Array


def network(buses: int) -> Network:
    random = np.random.RandomState(0)  # Unlike default_rng, it keeps its stream in every release of NumPy.
    places = random.uniform(0, np.sqrt(buses), (buses, 2))
    generators = max(2, buses // _BUSES_PER_GENERATOR)
    branches = _branches(places, random)
    load = (1 + 0.3j) * random.uniform(0.1, 0.6, buses).astype(np.complex128)
    voltage = _operating_point(branches, load, KDTree(places[:generators]).query(places)[1], generators)
    injection = branches.injections(voltage)
    output = (injection + load)[:generators]
    carried = np.abs(branches.flows(voltage)).max(axis=0)
    return Network(
        branches,
        rating=carried * random.uniform(1.05, 2.5, len(carried)) + random.uniform(0.1, 1.0, len(carried)),
        demand=np.r_[load[:generators], -injection[generators:]],
        capacity=output.real * random.uniform(1.2, 2.5, generators) + 1j * (1.5 * np.abs(output.imag) + 0.2),
        linear_cost=random.uniform(1000, 4000, generators),
        quadratic_cost=random.uniform(0, 200, generators),
    )


def _branches(places: Array, random: np.random.RandomState) -> Branches:
    """The shortest tree through the buses, and further lines between neighbours, mostly short ones."""
    corners = np.sort(Delaunay(places).simplices, axis=1).astype(np.intp)
    start, end = np.unique(np.vstack([corners[:, pair] for pair in ([0, 1], [0, 2], [1, 2])]), axis=0).T
    length = np.linalg.norm(places[start] - places[end], axis=1)
    tree = minimum_spanning_tree(sparse.csr_matrix((length, (start, end)), shape=(len(places),) * 2))
    in_tree = np.asarray((tree + tree.T)[start, end]).ravel() > 0
    priority = np.where(in_tree, 0.0, length * random.uniform(0.3, 1.0, len(length)))
    built = np.sort(np.argsort(priority, kind="stable")[: round(_BRANCHES_PER_BUS * len(places))])
    reactance = 0.001 + 0.03 * length[built]
    impedance = reactance * (random.uniform(0.05, 0.3, len(built)) + 1j)
    return Branches(start[built], end[built], 1 / impedance, 0.01 * length[built])


def _operating_point(branches: Branches, load: Phasors, supplier: Buses, generators: int) -> Phasors:
    """By the decoupled linear power flow, with each load supplied by its nearest generator."""
    buses, count = len(load), len(branches.start)
    ends = np.tile(np.arange(count), 2), np.r_[branches.start, branches.end]
    incidence = sparse.csr_matrix((np.repeat([1.0, -1.0], count), ends), shape=(count, buses))
    susceptance = (incidence.T @ sparse.diags(-branches.admittance.imag) @ incidence).tocsc()
    surplus = np.bincount(supplier, load.real, buses) - load.real
    angle = np.r_[0.0, spsolve(susceptance[1:, 1:], surplus[1:])]
    sag = np.r_[np.zeros(generators), spsolve(susceptance[generators:, generators:], load.imag[generators:])]
    return (1.04 - np.minimum(sag, 0.08)) * np.exp(1j * angle)
