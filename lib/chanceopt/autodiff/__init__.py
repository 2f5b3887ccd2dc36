"""Runs and differentiates functions that are written in JAX or PyTorch. NumPy arrays go in and come out.

`library.py` says what each of the two offers, and imports neither until a problem asks for it.
"""
