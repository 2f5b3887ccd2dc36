"""The problem on one sample of the scenarios, as the blocks of constraints that the SQP takes."""
