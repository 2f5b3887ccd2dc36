"""Trust-region SQP, which knows nothing of scenarios. Nocedal and Wright (2006), chapter 18.

`descent` is the loop. It asks `subproblem` for values and `planes`, `step` for a step, `merit` for the worth
of that step, and `termination` whether to go on. The rest solves the quadratic programme of a step.
"""
