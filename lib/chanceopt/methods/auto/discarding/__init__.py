"""The last phases: choose the scenarios to discard, and enforce all the others exactly."""
