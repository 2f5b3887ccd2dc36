"""Restatements of a problem as another, which the phases can take. reduction.py has their interface."""
