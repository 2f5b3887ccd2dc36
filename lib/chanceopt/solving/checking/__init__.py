"""The parts of ../outside_check.py: a model of the problem near a design, and the steps on it."""
