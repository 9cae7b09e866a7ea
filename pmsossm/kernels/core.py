"""The kernels that serve every model."""

from pmsossm.kernels.cache import Recipe
from pmsossm.kernels.layout import Precision

_LIBRARIES: dict[str, dict[str, tuple[str, ...]]] = {
    "population": {
        "evolution": ("draw_prior", "move_parameters", "adapt_kernel"),
        "offspring": ("plan_offspring", "copy_own_offspring", "unpack_offspring"),
    },
    "statistics": {
        "moments": ("find_extremes", "sum_moments", "finish_moments"),
        "lineage": (
            "remember",
            "step_back",
            "keep_ancestors",
            "sum_claims",
            "count_leaving",
            "split_off",
            "merge_in",
        ),
    },
}


def core_recipes(precision: Precision) -> list[Recipe]:
    """The population library and the statistics library; two, so that two ranks can share the compiling."""
    return [
        Recipe(
            name,
            "".join(
                f"from pmsossm.kernels.vector.{m} import {', '.join(names)}\n" for m, names in modules.items()
            ),
            tuple(kernel for names in modules.values() for kernel in names),
            precision,
        )
        for name, modules in _LIBRARIES.items()
    ]
