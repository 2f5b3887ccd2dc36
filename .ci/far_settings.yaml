# Settings far from the defaults, for .ci/test_far_settings.py. Each notebook has `small` sizes, and cases
# with what they `set` on top of those, and words that the reader must be `told`.

algorithm:
  small: {size: 400, epochs: 2, repeats: 1}
  cases:
    - {set: {momentum: 0, neighbours: 5000, workers: 2}, told: momentum = 0.0 instead of 0.9}
    - {set: {momentum: 0.999, size: 5000, epochs: 10}, told: "does not hold: Momentum"}
    - {set: {size: 7, epochs: 1}, told: size = 7 instead of 5000}

fishing:
  small: {size: 600, steps: [20, 40], minibatches: [10, 50], epochs: [1, 3], penalties: [10, 100, 1000]}
  cases:
    - {set: {epsilon: 0.1}, told: No plan meets epsilon}
    - {set: {epsilon: 0.3, target: 1.2, step: 0.1}, told: target = 1.2 instead of 1.5}
    - {set: {step: 1.0e+6, epochs: 1}, told: It diverged}
    - {set: {target: 10, size: 7, steps: 20, minibatches: 1000, penalties: 10}, told: Try a lower target}

separator:
  small: {sizes: [300, 600], minibatches: [10, 50], repeats: [2, 1], test_size: 2000, epochs: 3}
  cases:
    - {set: {epsilon: 0.002}, told: No field meets epsilon}
    - {set: {epsilon: 0.2, step: 1.0e-12, workers: 2}, told: epsilon = 0.2 instead of 0.1}
    - {set: {final_time: 0.01, final_times: 2}, told: final_time = 0.01 instead of 0.5}
    - {set: {epsilon: 0.9, sizes: 40, epochs: 1, penalties: 1000, test_size: 1}, told: does not bind}

gas_network:
  small: {scenarios: 1500, minibatches: [25, 50], epochs: [1, 2]}
  cases:
    - {set: {step: 1.0e+90, penalties: [1.0e+90]}, told: It diverged}
    - {set: {epsilon: 0.9, lower: 0, workers: 2}, told: Try more epochs}
    - {set: {scenarios: 100, minibatches: 5000, epochs: 1, lower: {"3": 50}}, told: hardly left its start}

complexity:
  small: {sizes: [300, 1000], scenarios: 400, epochs: 6, patience: 0.05}
  cases:
    - {set: {sizes: 500, scenarios: 10, epochs: 1}, told: One size gives no exponent}
    - {set: {minibatch: 5000, patience: 1.0e-9, repeats: 2, workers: 2}, told: SGD is the batch method}

own_problem:
  small: {}
  cases:
    - {set: {epsilon: 0.001, confidence: 0.999}, told: No design was certified}
    - {set: {epsilon: 0.7, limit: 50, last_fitted: 2021}, told: allowance of failures unused}

power_flow:
  small: {size: 1000, test_size: 5000}
  cases:
    - {set: {rating: 0.3}, told: No dispatch was found}
    - {set: {epsilon: 0.001, error: 1, wind_share: 0.6, skewness: -10}, told: The cone programme found no dispatch}
    - {set: {epsilon: 0.7, farms: 39, rating: 100, skewness: 0, size: 5, test_size: 1}, told: No line binds}

storage:
  small: {sites: 1, size: 300, test_size: 2000}
  cases:
    - {set: {epsilon: 0.3, connection: 500}, told: No battery is needed}
    - {set: {connection: 20, test_size: 1}, told: No plan was found}

cantilever:
  small: {size: 5000, epsilon: 0.01}
  cases:
    - {set: {calls: 3}, told: no design that it trusts}
    - {set: {most_deflection: 0.5}, told: no design that it trusts}
