"""Replacing symbols throughout a model."""

import dataclasses
from typing import Any

from pmsossm.model import graph
from pmsossm.model.definition import Model, Observation, State


def model_with(model: Model, replacements: dict[str, graph.Node], *, initial: bool = True) -> Model:
    """The model with some symbols replaced in all its equations, and in the initial values if asked."""

    def changed(item: State | Observation) -> dict[str, Any]:
        nodes = {key: value for key, value in vars(item).items() if isinstance(value, graph.Node)}
        found: dict[str, Any] = graph.substitute_all(nodes, replacements)
        if initial and isinstance(item, State):
            found["initial"] = tuple(graph.substitute(end, replacements) for end in item.initial)
        return found

    return dataclasses.replace(
        model,
        states={name: dataclasses.replace(each, **changed(each)) for name, each in model.states.items()},
        observations={
            n: dataclasses.replace(each, **changed(each)) for n, each in model.observations.items()
        },
        expressions=graph.substitute_all(model.expressions, replacements),
    )
