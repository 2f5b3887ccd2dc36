"""Calling the user's functions: checks of their answers, derivatives, and executors."""
