"""From a suspect to its cause. A cause is a change that can be undone, so each test undoes it and compares again.

An exact check knows the cause of what it finds, and gives it at once. A check that sees only that something changed
gives an edge, which is tested here. Each family of causes has a file, and a line in EDGE_TESTS.
"""

from collections.abc import Callable

from xsop.audit.causes import clock, geometry, level, texture
from xsop.audit.causes.base import Diagnosis, Suspect

# In running order. A moved grid or clock disturbs every measure, and a new unit those of texture, but not the reverse.
EDGE_TESTS: tuple[Callable[[Suspect], Diagnosis | None], ...] = (
    geometry.as_misplaced,
    clock.as_mistimed,
    level.as_rescaled,
    texture.as_rounded,
    texture.as_resampled,
    texture.as_striped,
    texture.as_rougher_or_smoother,
    texture.as_finer,
)


def diagnose(suspect: Suspect) -> Diagnosis | None:
    """The first cause that fits, if any does."""
    for test in EDGE_TESTS:
        diagnosis = test(suspect)
        if diagnosis:
            return diagnosis
    return None
