# What .ci/run changes in params.yaml to run the whole pipeline quickly.
algorithm: {size: 1000, epochs: 2, repeats: 2}
complexity: {sizes: [1000, 10000], repeats: 1, race_seeds: 2, scenarios: 4000}
fishing: {size: 4000, steps: [50, 100], minibatches: [4, 40]}
separator: {sizes: [1000, 4000], minibatches: [10, 40], repeats: [2, 2], test_size: 20000}
gas_network: {scenarios: 10000, minibatches: [25, 200], epochs: [2, 5]}
