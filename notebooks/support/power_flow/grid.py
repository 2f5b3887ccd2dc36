"""PYPOWER's 39-bus case with wind farms added, as the matrices of a DC power flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pypower.case39 import case39
from pypower.ext2int import ext2int
from pypower.idx_brch import F_BUS, RATE_A, T_BUS
from pypower.idx_bus import PD
from pypower.idx_cost import COST
from pypower.idx_gen import GEN_BUS, PMAX, PMIN
from pypower.makePTDF import makePTDF

ROUNDING = 1e-10  # a distribution factor below this is zero


@dataclass(frozen=True, eq=False)
class Grid:
    """Its limits are `by_output @ output + by_wind @ errors <= room`, in MW.

    They come in this order: each line forwards, each line backwards, the generators' maxima, their minima.
    """

    by_output: np.ndarray
    by_wind: np.ndarray
    room: np.ndarray
    names: list[str]
    demand: float  # the load, less the forecast wind
    forecast: np.ndarray  # of each farm
    capacity: np.ndarray  # of each generator, as are the three coefficients of the cost
    quadratic: np.ndarray
    linear: np.ndarray
    fixed: np.ndarray


def new_england(farms: Sequence[int], wind: float, rating: float) -> Grid:
    """Equal farms at these buses are to meet the share `wind` of the load. `rating` scales the lines."""
    case = ext2int(case39())  # numbers the buses from zero
    lines, generators, load = case["branch"], case["gen"], case["bus"][:, PD].copy()
    factors = makePTDF(case["baseMVA"], case["bus"], lines)  # each line's flow for 1 MW fed in at each bus
    factors[np.abs(factors) < ROUNDING] = 0

    sites = np.array(farms) - 1
    forecast = np.full(len(sites), wind * load.sum() / len(sites))
    load[sites] -= forecast

    buses, each = generators[:, GEN_BUS].astype(int), np.eye(len(generators))
    limits, drawn = rating * lines[:, RATE_A], factors @ load
    ends = lines[:, [F_BUS, T_BUS]].astype(int) + 1
    names = [f"line {start} to {end}" for start, end in np.vstack([ends, ends[:, ::-1]])]
    names += [f"generator {bus + 1} {side}" for side in ("maximum", "minimum") for bus in buses]
    quadratic, linear, fixed = case["gencost"][:, COST:].T
    return Grid(
        by_output=np.vstack([factors[:, buses], -factors[:, buses], each, -each]),
        by_wind=np.vstack([factors[:, sites], -factors[:, sites], np.zeros((2 * len(buses), len(sites)))]),
        room=np.concatenate([limits + drawn, limits - drawn, generators[:, PMAX], -generators[:, PMIN]]),
        names=names,
        demand=load.sum(),
        forecast=forecast,
        capacity=generators[:, PMAX],
        quadratic=quadratic,
        linear=linear,
        fixed=fixed,
    )
