"""What the formats that state an amplifier's mode have in common."""

from pmsossm.data.contents import Clamp, Request


def mode_to_read(request: Request, present: set[Clamp]) -> Clamp:
    """The model's mode. A file that lacks it is read in its own, so that the refusal can name both."""
    if request.clamp is not None and request.clamp in present:
        return request.clamp
    return "voltage" if present == {"voltage"} else "current"


def left_out(count: int, taken: Clamp) -> list[str]:
    other = "voltage" if taken == "current" else "current"
    return [f"{count} {other}-clamp sweeps are left out, and `sweeps` does not count them"] if count else []


def bias_warning(picoamperes: list[float]) -> list[str]:
    held = [bias for bias in picoamperes if abs(bias) >= 1]
    if not held:
        return []
    sizes = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(held), max(held))))
    return [
        f"the amplifier's bias current ({sizes} pA) is not in the stimulus; "
        f'to add it, give the input an `offset`, such as "{held[0]:.4g} pA"'
    ]
