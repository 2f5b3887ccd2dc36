"""The paper's two methods. With `chanceopt.quantile`, this is all that a reader of the paper needs."""
