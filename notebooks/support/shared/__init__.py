"""What every notebook uses: checked parameters, runs, and verdicts."""
