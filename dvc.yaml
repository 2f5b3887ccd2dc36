# One stage for each notebook, and a summary. docs/development.md says how to add one.
stages:
  algorithm:
    cmd: python pipeline/run_notebook.py algorithm
    params: [algorithm]
    deps:
      - notebooks/algorithm.ipynb
      - notebooks/support/algorithm
      - notebooks/support/shared
      - pipeline/run_notebook.py
      - lib/chanceopt
    metrics:
      # Git keeps the results, not DVC's cache. `persist` stops DVC from deleting them before a stage.
      - figures/metrics/algorithm.json: &committed {cache: false, persist: true}
    plots:
      - figures/plots/algorithm.csv: &convergence
          cache: false
          persist: true
          template: pipeline/convergence.json
          x: epochs
          y: objective
    outs:
      - figures/facts/algorithm.json: *committed
      - figures/latex/algorithm: *committed
      - figures/algorithm_merge.png: *committed
      - figures/algorithm_lemma.png: *committed
      - figures/algorithm_convergence.png: *committed
      - figures/algorithm_delay.csv: *committed
      - figures/algorithm_delay.md: *committed
      - figures/algorithm_variants.csv: *committed
      - figures/algorithm_variants.md: *committed

  complexity:
    cmd: python pipeline/run_notebook.py complexity
    params: [complexity]
    deps:
      - notebooks/complexity.ipynb
      - notebooks/support/complexity
      - notebooks/support/shared
      - pipeline/run_notebook.py
      - lib/chanceopt
    metrics:
      - figures/metrics/complexity.json: *committed
    plots:
      - figures/plots/complexity.csv: *convergence
    outs:
      - figures/facts/complexity.json: *committed
      - figures/latex/complexity: *committed
      - figures/table1_cost.png: *committed
      - figures/table1_race.png: *committed
      - figures/table1_complexity.csv: *committed
      - figures/table1_complexity.md: *committed
      - figures/table1_trackers.csv: *committed
      - figures/table1_trackers.md: *committed
      - figures/table1_epochs.csv: *committed
      - figures/table1_epochs.md: *committed
      - figures/table1_race.csv: *committed
      - figures/table1_race.md: *committed

  fishing:
    cmd: python pipeline/run_notebook.py fishing
    params: [fishing]
    deps:
      - notebooks/fishing.ipynb
      - notebooks/support/fishing
      - notebooks/support/shared
      - pipeline/run_notebook.py
      - lib/chanceopt
    metrics:
      - figures/metrics/fishing.json: *committed
    plots:
      - figures/plots/fishing.csv: *convergence
    outs:
      - figures/facts/fishing.json: *committed
      - figures/latex/fishing: *committed
      - figures/fishing_convergence.png: *committed
      - figures/figure1_fishing.png: *committed
      - figures/figure5_gradient.png: *committed
      - figures/table4_fishing.csv: *committed
      - figures/table4_fishing.md: *committed
      - figures/auto_fishing.csv: *committed
      - figures/auto_fishing.md: *committed

  separator:
    cmd: python pipeline/run_notebook.py separator
    params: [separator]
    deps:
      - notebooks/separator.ipynb
      - notebooks/support/separator
      - notebooks/support/shared
      - pipeline/run_notebook.py
      - lib/chanceopt
    metrics:
      - figures/metrics/separator.json: *committed
    plots:
      - figures/plots/separator.csv: *convergence
    outs:
      - figures/facts/separator.json: *committed
      - figures/latex/separator: *committed
      - figures/separator_convergence.png: *committed
      - figures/figure2_minibatches.png: *committed
      - figures/figure3_separator.png: *committed
      - figures/table5_separator.csv: *committed
      - figures/table5_separator.md: *committed
      - figures/table5_final_time.csv: *committed
      - figures/table5_final_time.md: *committed
      - figures/table5_calibrated.csv: *committed
      - figures/table5_calibrated.md: *committed
      - figures/auto_separator.csv: *committed
      - figures/auto_separator.md: *committed

  gas_network:
    cmd: python pipeline/run_notebook.py gas_network
    params: [gas_network]
    deps:
      - notebooks/gas_network.ipynb
      - notebooks/support/gas_network
      - notebooks/support/shared
      - pipeline/run_notebook.py
      - lib/chanceopt
    metrics:
      - figures/metrics/gas_network.json: *committed
    plots:
      - figures/plots/gas_network.csv: *convergence
    outs:
      - figures/facts/gas_network.json: *committed
      - figures/latex/gas_network: *committed
      - figures/gas_network_convergence.png: *committed
      - figures/figure4_network.png: *committed
      - figures/gas_updates.png: *committed
      - figures/table6_gas_objective.csv: *committed
      - figures/table6_gas_objective.md: *committed
      - figures/table7_gas_failure.csv: *committed
      - figures/table7_gas_failure.md: *committed
      - figures/auto_gas.csv: *committed
      - figures/auto_gas.md: *committed
      - figures/gas_bounds.csv: *committed
      - figures/gas_bounds.md: *committed

  summary:
    cmd: python pipeline/summary.py
    deps:
      - pipeline/summary.py
      - notebooks/support/summary
      - notebooks/support/shared
      - figures/facts
    metrics:
      - figures/metrics/summary.json: *committed
    plots:
      - figures/plots/summary.csv: {cache: false, persist: true, template: bar_horizontal, x: claims, y: verdict}
    outs:
      - figures/README.md: *committed
      - figures/latex/summary: *committed
      - figures/latex/all.tex: *committed
      - figures/table2_problems.csv: *committed
      - figures/table2_problems.md: *committed
      - figures/table3_parameters.csv: *committed
      - figures/table3_parameters.md: *committed
      - figures/claims.csv: *committed
      - figures/claims.md: *committed
