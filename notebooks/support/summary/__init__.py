"""What the last stage of the pipeline makes of the facts that the notebooks wrote."""
