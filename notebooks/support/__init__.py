"""The bookkeeping of the notebooks: a folder for each, and one for what they share."""
