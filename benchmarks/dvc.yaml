# Apart from the paper's rebuild: `make benchmark` runs these, on an otherwise idle machine.
# PYTHONPATH makes a queued experiment import its own copy of the library.
stages:
  speed:
    wdir: ..
    cmd: python pipeline/run_notebook.py benchmark
    params: [benchmark]
    deps:
      - notebooks/benchmark.ipynb
      - benchmarks/record.py
      - notebooks/support/benchmark
      - notebooks/support/shared
      - pipeline/run_notebook.py
      - benchmarks/contenders.py
      - benchmarks/contests.py
      - benchmarks/cvar.py
      - benchmarks/harness.py
      - benchmarks/models
      - benchmarks/numpy_models.py
      - benchmarks/on_sample.py
      - benchmarks/papers.py
      - benchmarks/problems.py
      - benchmarks/scale.py
      - benchmarks/smoothed_slsqp.py
      - benchmarks/tables.py
      - benchmarks/turns.py
      - benchmarks/vector_check.py
      - benchmarks/workers.py
      - lib/chanceopt
    outs:
      - figures/benchmark: &committed {cache: false, persist: true}

  quality:
    wdir: ..
    cmd: PYTHONPATH=lib python -m benchmarks.quality_tables figures/quality
    deps:
      - benchmarks/record.py
      - benchmarks/awkward.py
      - benchmarks/catalogue.py
      - benchmarks/cvar.py
      - benchmarks/models
      - benchmarks/on_sample.py
      - benchmarks/papers.py
      - benchmarks/problems.py
      - benchmarks/quality_tables.py
      - benchmarks/series.py
      - benchmarks/small.py
      - benchmarks/small_samples.py
      - benchmarks/smoothed_slsqp.py
      - lib/chanceopt
    outs:
      - figures/quality: *committed

  reading:
    wdir: ..
    cmd: PYTHONPATH=lib python -m benchmarks.reading figures/reading
    deps:
      - benchmarks/record.py
      - benchmarks/reading.py
      - lib/chanceopt
    outs:
      - figures/reading: *committed
