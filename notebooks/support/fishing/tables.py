"""The fishing rows of Tables 2 and 3, which the summary gathers."""

from support.fishing.parameters import Parameters
from support.shared.essay import Row


def problem_rows(params: Parameters) -> list[Row]:
    return [
        {
            "application": "Fishing",
            "n": n,
            "S": params.size,
            "dim ξ": 3 + 3 * n,
            "chance constraint": "individual",
            "constraints": "box",
            "speciality": "ODE",
        }
        for n in params.steps
    ]


def parameter_rows(params: Parameters) -> list[Row]:
    paper = {
        "application": "Fishing",
        "source": "paper",
        "ε": 0.2,
        "minibatch": [100, 1000],
        "epochs": [1, 10],
        "step α": 0.01,
        "step rule": "not given",
        "penalties λ": 10,
    }
    ours = paper | {
        "source": "ours",
        "ε": params.epsilon,
        "minibatch": params.minibatches,
        "epochs": params.epochs,
        "step α": params.step,
        "step rule": "times n / 100; αλ stays constant",
        "penalties λ": params.penalties,
    }
    return [paper, ours]
