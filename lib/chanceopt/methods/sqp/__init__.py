"""Trust-region SQP, which knows nothing of scenarios. Nocedal and Wright (2006), chapter 18.

One run of it is called a descent. Begin at `descent.descend`.

The nonlinear programme:
    subproblem      the problem, and what its objective and constraints must provide
    descent         the loop, the acceptance of steps and the trust radius
    state           what one iteration hands to the next
    step            the step, from a quadratic programme or by feasibility restoration
    merit           the exact penalty function that judges a step
    termination     when a descent ends, and with which status
    linearisations  the piecewise linear model of the constraints
    kinks           more of that model, for a constraint that sums its highest terms
    bundle          which linearisations from other points stay in that model
    curvature       the BFGS estimate of the Lagrangian's Hessian

The quadratic programme:
    quadratic       its statement, and a dual active-set method for few variables
    range_space     its dual, for many variables with few rows and no binding bound
    proximal        PIQP, for sparse rows or many of them
    interior        an interior-point method for few dense rows
    splitting       ADMM, for a set known only by its projection
    kkt             the linear systems of the last two

Linear algebra:
    matrices        operations on a dense or sparse Jacobian
    blas            the limit of one thread
"""
