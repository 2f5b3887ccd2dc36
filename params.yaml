# The paper's full size: one section for each notebook, passed to its cell tagged `parameters`.
# `dvc repro` reruns the notebooks whose section has changed. docs/paper.md explains the choices.

algorithm:
  seed: 0
  size: 5000
  minibatch: 50
  epochs: 10
  momentum: 0.9
  neighbours: 20
  repeats: 3
  workers: null  # every core, for the runs that are not timed

complexity:
  seed: 0
  sizes: [1000, 10000, 100000, 1000000]
  minibatch: 100
  repeats: 3
  patience: 1.5
  scenarios: 100000
  epochs: 30
  race_seeds: 5
  workers: null

fishing:
  seed: 0
  size: 100000
  steps: [100, 1000]
  minibatches: [100, 1000]
  epochs: [1, 10]
  epsilon: 0.2
  target: 1.5
  step: 1.0e-2
  penalties: [10, 30, 100, 300, 1000, 3000, 10000]

separator:
  seed: 0
  sizes: [1000, 10000, 100000]
  minibatches: [10, 100, 1000]
  repeats: [40, 10, 5]
  test_size: 1000000
  epochs: 20
  epsilon: 0.1
  step: 1.0e-4
  penalties: [1000, 10000, 100000, 1000000]
  final_time: 0.5
  workers: null

gas_network:
  seed: 0
  scenarios: 100000
  minibatches: [100, 250, 500, 1000, 2000]
  epochs: [2, 5, 10, 20, 40]
  epsilon: 0.15
  lower: 1.0
  step: 1.0e-4
  penalties: [2.0e-4, 5.0e-4, 1.0e-3, 2.0e-3, 5.0e-3]
  workers: null

# For `make benchmark`, and not for the paper.
benchmark:
  shrink: 1
  repeats: 3  # the most turns that a contender gets
  limit: 60  # seconds for CVXPY and HiGHS on the portfolio; the others get four times as long, and a minute
