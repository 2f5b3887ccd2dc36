"""The bookkeeping of gas_network.ipynb."""
