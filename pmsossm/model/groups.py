"""Parameters that differ between groups of recordings.

An input holds each recording's group as a number, and picks among the parameter's copies. So the kernels
and the methods see an ordinary model.
"""

import dataclasses
import functools
import tomllib

from pydantic import Field

from pmsossm.errors import did_you_mean
from pmsossm.model.definition import Input, Model
from pmsossm.model.graph import Node, equal, symbol, where
from pmsossm.model.substitution import model_with
from pmsossm.toml_file import Source, Table

GROUP = "group"  # the input
SHARED = "shared"  # the group of the recordings that name none, and the copy of those without their own


class GroupsTable(Table):
    names: list[str] = Field(min_length=1)
    own: dict[str, list[str]]  # for each parameter, the groups that have their own

    def copy_of(self, parameter: str, group: str) -> str:
        return f"{parameter}_{group if group in self.own[parameter] else SHARED}"


@functools.lru_cache(8)
def groups_of(model: Model) -> GroupsTable | None:
    table = tomllib.loads(model.text).get("groups") if GROUP in model.inputs else None
    return table and GroupsTable.model_validate(table)


def with_groups(model: Model, groups: GroupsTable, source: Source) -> Model:
    taken = {*model.parameters, *model.inputs, *model.states, *model.expressions, *model.observations}
    parameters, chosen, families = {}, {}, {}
    for name in groups.own.keys() - model.parameters.keys():
        raise source.error(
            ("groups",), f"there is no parameter '{name}'{did_you_mean(name, model.parameters)}"
        )
    for name, parameter in model.parameters.items():
        if name not in groups.own:
            parameters[name] = parameter
            continue
        copies = [groups.copy_of(name, group) for group in groups.names]
        families[name] = tuple(dict.fromkeys(copies))
        parameters |= {each: dataclasses.replace(parameter, name=each) for each in copies}
        chosen[name] = _picked(copies)
    for name in (GROUP, *(each for copies in families.values() for each in copies)):
        if name in taken:
            raise source.error((), f"the groups need the name {name}, which the model has too")
        taken.add(name)
    for name, members in model.families.items():
        families[name] = tuple(each for member in members for each in families.get(member, (member,)))
    inputs = model.inputs | {GROUP: Input(GROUP, "", 0.0, None)}
    return dataclasses.replace(
        model_with(model, chosen), parameters=parameters, inputs=inputs, families=families
    )


def _picked(copies: list[str]) -> Node:
    found = symbol(copies[0])
    for index, name in enumerate(copies):
        found = found if name == copies[0] else where(equal(symbol(GROUP), index), symbol(name), found)
    return found
