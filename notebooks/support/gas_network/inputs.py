"""The network and its demands: the stand-in, or the reader's own files."""

from typing import Any

from chanceopt.applications import gas
from chanceopt.applications.gas_files import read_demands, read_network
from support.gas_network.parameters import Parameters


def load(params: Parameters) -> tuple[gas.Network, Any]:
    if params.stand_in or params.root is None:
        return gas.STAND_IN, gas.stand_in_demands(params.scenarios, params.seed)
    network = read_network(params.pipes, params.root, **params.file_options.get("pipes", {}))
    return network, read_demands(params.demands, network, **params.file_options.get("demands", {}))
