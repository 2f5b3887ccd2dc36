# One stage for each notebook, and a summary.
stages:
  complexity:
    cmd: python pipeline/run_notebook.py complexity
    params: [complexity]
    deps:
      - notebooks/complexity.ipynb
      - notebooks/support/complexity
      - notebooks/support/shared
      - notebooks/report.py
      - pipeline/run_notebook.py
      - lib/chanceopt
    outs:
      # Git keeps the results, not DVC's cache. `persist` stops DVC from deleting them before a stage.
      - figures/table1_complexity.csv: &committed {cache: false, persist: true}
      - figures/table1_complexity.md: *committed
      - figures/table1_trackers.csv: *committed
      - figures/table1_trackers.md: *committed
      - figures/table1_epochs.csv: *committed
      - figures/table1_epochs.md: *committed
      - figures/table1_cost.png: *committed
      - figures/table1_race.csv: *committed
      - figures/table1_race.md: *committed
      - figures/table1_race.png: *committed
      - figures/facts/complexity.json: *committed

  fishing:
    cmd: python pipeline/run_notebook.py fishing
    params: [fishing]
    deps:
      - notebooks/fishing.ipynb
      - notebooks/support/fishing
      - notebooks/support/shared
      - notebooks/report.py
      - pipeline/run_notebook.py
      - lib/chanceopt
    outs:
      - figures/table4_fishing.csv: *committed
      - figures/table4_fishing.md: *committed
      - figures/figure1_fishing.png: *committed
      - figures/figure5_gradient.png: *committed
      - figures/auto_fishing.csv: *committed
      - figures/auto_fishing.md: *committed
      - figures/facts/fishing.json: *committed

  separator:
    cmd: python pipeline/run_notebook.py separator
    params: [separator]
    deps:
      - notebooks/separator.ipynb
      - notebooks/support/separator
      - notebooks/support/shared
      - notebooks/report.py
      - pipeline/run_notebook.py
      - lib/chanceopt
    outs:
      - figures/figure2_minibatches.png: *committed
      - figures/table5_separator.csv: *committed
      - figures/table5_separator.md: *committed
      - figures/figure3_separator.png: *committed
      - figures/auto_separator.csv: *committed
      - figures/auto_separator.md: *committed
      - figures/facts/separator.json: *committed

  gas_network:
    cmd: python pipeline/run_notebook.py gas_network
    params: [gas_network]
    deps:
      - notebooks/gas_network.ipynb
      - notebooks/support/gas_network
      - notebooks/support/shared
      - notebooks/report.py
      - pipeline/run_notebook.py
      - lib/chanceopt
    outs:
      - figures/figure4_network.png: *committed
      - figures/table6_gas_objective.csv: *committed
      - figures/table6_gas_objective.md: *committed
      - figures/table7_gas_failure.csv: *committed
      - figures/table7_gas_failure.md: *committed
      - figures/gas_updates.png: *committed
      - figures/auto_gas.csv: *committed
      - figures/auto_gas.md: *committed
      - figures/gas_bounds.csv: *committed
      - figures/gas_bounds.md: *committed
      - figures/facts/gas_network.json: *committed

  summary:
    cmd: python pipeline/summary.py
    deps:
      - pipeline/summary.py
      - notebooks/support/shared/findings.py
      - notebooks/report.py
      - figures/facts/complexity.json
      - figures/table1_complexity.md
      - figures/table1_trackers.md
      - figures/table1_epochs.md
      - figures/table1_race.md
      - figures/facts/fishing.json
      - figures/table4_fishing.md
      - figures/auto_fishing.md
      - figures/facts/separator.json
      - figures/table5_separator.md
      - figures/auto_separator.md
      - figures/facts/gas_network.json
      - figures/table6_gas_objective.md
      - figures/table7_gas_failure.md
      - figures/auto_gas.md
      - figures/gas_bounds.md
    outs:
      - figures/table2_problems.csv: *committed
      - figures/table2_problems.md: *committed
      - figures/table3_parameters.csv: *committed
      - figures/table3_parameters.md: *committed
      - figures/claims.csv: *committed
      - figures/claims.md: *committed
      - figures/README.md: *committed
