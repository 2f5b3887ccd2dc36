"""What a result of `Surrogate` says: that its rates are a model's, how good that is, and why it ended."""

from collections.abc import Sequence

from chanceopt.results.result import Result, Status

MAX_LISTED_MEMBERS = 3

AS_MEMBERS = "If it is the largest of several terms, return each as a member."
INACCURATE = (
    "The model cannot follow g: near the limit, its errors stay too large to tell the failure rate. g may "
    f"jump, have a kink, or be noisy there. {AS_MEMBERS}"
)
HIDDEN = (
    "g fails in scenarios where the model expects no failure, so the true rate may be far higher. g may "
    f"jump, or have separate regions of failure. {AS_MEMBERS}"
)
UNSURE = (
    "The model cannot follow g away from the limit, and so cannot rule out more failures. g may jump, have a "
    f"kink, or be noisy. {AS_MEMBERS}"
)
UNDEFINED = (
    "g is not finite where the model expects no failure. That counts as one, and the model cannot tell how "
    "many more there are. Keep the bounds and the scenarios to where g is defined."
)
NEVER_DEFINED = "g was never finite, around the start or all over the bounds. Start where it is defined."
CONTRADICTION = "No design was found that meets the deterministic constraints."
INFEASIBLE = (
    "No design nearby is feasible in the model. Try a larger epsilon, wider bounds, or another x0, and check "
    "that g is smooth."
)
OUT_OF_CALLS = (
    "The next round would exceed the calls; this is the best design so far. Allow more: with a cache around "
    "g, the same solve then repeats none."
)


def success(lookouts: int) -> str:
    return (
        "The design holds with that error added, and no better one was found nearby. "
        f"{lookouts} more calls looked where the model expects no failure, and found no sign of any."
    )


def of_auto(result: Result) -> str:
    if result.status == Status.INFEASIBLE:
        return INFEASIBLE
    return f"Auto did not solve the model. {result.message}"


def untested(calls: int) -> str:
    return f"After {calls:,} calls, no model of g has been tested."


def untrusted(calls: int) -> str:
    return f"After {calls:,} calls, no model of g gives failure rates that can be trusted."


def on_the_model(calls: int, unseen: int, errors: Sequence[tuple[str, float]]) -> str:
    """`errors` has each member's name, and its error near the limit in `unseen` of the calls."""
    listed = [f"{error:.2g} in {name}" for name, error in errors[:MAX_LISTED_MEMBERS]]
    if others := errors[MAX_LISTED_MEMBERS:]:
        listed.append(f"and at most {max(error for _, error in others):.2g} in the other members")
    return (
        f"The failure rates are those of a model of g, after {calls:,} calls. In {unseen} of them that it "
        f"had not seen, near the limit at this design, its error was {', '.join(listed)}."
    )
