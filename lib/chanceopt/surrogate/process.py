"""A Gaussian process of one member of g, over the design and the scenario together."""

import warnings
from collections.abc import Callable

import numpy as np

from chanceopt.optional import require
from chanceopt.surrogate.warp import Warp, likeliest_warp

# The hyperparameters are the logarithms of an amplitude, a length for each input, and a noise. Inputs and
# values are measured in their standard deviations over the calls.
AMPLITUDES = (1e-2, 1e5)  # of the variance. A large one, with long lengths, makes a polynomial of low degree.
LENGTHS = (0.1, 1e4)
NOISES = (1e-9, 1.0)  # of the variance. The least keeps the kernel matrix positive definite.
FIRST_AMPLITUDE = 10.0
FIRST_LENGTH = 10.0
FIRST_NOISE = 1e-6
# The log lengths have a normal prior about their own mean, with this deviation. Without it, a few calls
# would be enough to declare an input irrelevant.
LENGTH_DEVIATION = 1.5
# Each fit starts from the last one's hyperparameters, and so needs few iterations.
ITERATIONS = 25
FLAT_GRADIENT = 0.1  # of the log posterior, at which it ends sooner
# Kernel values that are computed at once, so that they stay in cache.
BATCH_ENTRIES = 2**16


def most_probable(likelihood: Callable, start: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
    """An optimiser for scikit-learn, whose `likelihood` gives the negative logarithm and its gradient."""
    from scipy.optimize import minimize

    def posterior(theta: np.ndarray, unit: float = 1) -> tuple[float, np.ndarray]:
        value, gradient = likelihood(theta)
        scores = (theta[1:-1] - theta[1:-1].mean()) / LENGTH_DEVIATION
        return (value + scores @ scores / 2) / unit, (gradient + np.pad(scores, 1) / LENGTH_DEVIATION) / unit

    # The first step of L-BFGS-B is the gradient itself. A long one would end in a fit that is all noise.
    unit = max(np.abs(posterior(start)[1]).max(), 1)
    options = {"maxiter": ITERATIONS, "gtol": FLAT_GRADIENT / unit, "ftol": 0}
    found = minimize(lambda theta: posterior(theta, unit), start, jac=True, bounds=bounds, options=options)
    return found.x, unit * found.fun


def spread(values: np.ndarray) -> np.ndarray:
    """The standard deviation along the first axis, or 1 where all are equal."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def minus_half_squares(rows: np.ndarray) -> np.ndarray:
    return -np.einsum("ij,ij->i", rows, rows) / 2


class Process:
    """Of the warped values, with the kernel amplitude * exp(-|(u - v) / lengths|^2 / 2) + noise."""

    warp: Warp
    amplitude: float
    lengths: np.ndarray
    noise: float

    def __init__(self, inputs: np.ndarray, values: np.ndarray, last: "Process | None") -> None:
        gp = require("sklearn.gaussian_process", "surrogate")
        self.centre = inputs.mean(axis=0)
        self.widths = spread(inputs)
        standardised = (inputs - self.centre) / self.widths
        amplitude = FIRST_AMPLITUDE
        lengths = np.full(len(self.widths), FIRST_LENGTH)
        noise = FIRST_NOISE
        if last is not None and last.warp.scale:
            amplitude = last.amplitude
            lengths = np.clip(last.lengths / self.widths, *LENGTHS)
            noise = max(last.noise, FIRST_NOISE)
        kernel = gp.kernels.ConstantKernel(amplitude, AMPLITUDES) * gp.kernels.RBF(lengths, LENGTHS)
        kernel += gp.kernels.WhiteKernel(noise, NOISES)
        self.warp = likeliest_warp(values, kernel(standardised))
        warped = self.warp.warped(values)
        self.unit = np.abs(warped).mean() or 1
        self.regressor = gp.GaussianProcessRegressor(kernel, optimizer=most_probable)
        with warnings.catch_warnings(action="ignore"):  # of a hyperparameter at a bound, which is no fault
            self.regressor.fit(standardised, warped / self.unit)

        fitted = np.exp(self.regressor.kernel_.theta)
        self.amplitude = fitted[0]
        self.lengths = fitted[1:-1] * self.widths
        self.noise = fitted[-1]
        self.points = (inputs - self.centre) / self.lengths
        self.factors = np.vstack([self.points.T, np.ones(len(inputs)), minus_half_squares(self.points)])
        self.weights = self.unit * self.amplitude * self.regressor.alpha_

    def correlations(self, scaled: np.ndarray) -> np.ndarray:
        """Of inputs, in lengths from the centre, with those of the calls: exp(u . v - u^2 / 2 - v^2 / 2)."""
        exponents = np.column_stack([scaled, minus_half_squares(scaled), np.ones(len(scaled))]) @ self.factors
        return np.exp(exponents, out=exponents)

    def batches(self, inputs: np.ndarray) -> list[np.ndarray]:
        size = BATCH_ENTRIES // len(self.points) + 1
        return [inputs[start : start + size] - self.centre for start in range(0, len(inputs), size)]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The regressor's own mean, unwarped. It is computed here, as that is several times as fast."""
        parts = [self.correlations(batch / self.lengths) @ self.weights for batch in self.batches(inputs)]
        return self.warp.values(np.concatenate(parts))

    def gradient(self, inputs: np.ndarray) -> np.ndarray:
        """Of that prediction, (b, n + d)."""
        parts = []
        for batch in self.batches(inputs):
            scaled = batch / self.lengths
            terms = self.correlations(scaled) * self.weights
            means = terms.sum(axis=1, keepdims=True)
            parts.append(self.warp.slopes(means) * (terms @ self.points - means * scaled))
        return np.concatenate(parts) / self.lengths

    def deviation(self, inputs: np.ndarray) -> np.ndarray:
        """By how much a new call exceeds the prediction, at one standard deviation of the process."""
        with warnings.catch_warnings(action="ignore"):  # of a variance that is rounded to below zero
            parts = [self.regressor.predict(batch / self.widths, True) for batch in self.batches(inputs)]
        means, deviations = self.unit * np.concatenate(parts, axis=1)
        return self.warp.values(means + deviations) - self.warp.values(means)
