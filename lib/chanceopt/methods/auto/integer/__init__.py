"""Integer variables, by outer approximation around the optimum of the relaxation."""
