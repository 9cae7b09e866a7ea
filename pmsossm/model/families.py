"""Definitions for many compartments, such as "V[all]", written out as the flat ones V_0, V_1 and so on."""

import re
from dataclasses import dataclass, field
from typing import Any

from pmsossm.errors import InputError
from pmsossm.model.compartments import Compartments, one_each, read_compartments
from pmsossm.model.formula import Formula
from pmsossm.model.indexing import Indexer
from pmsossm.model.names import MAX_NAMES
from pmsossm.model.schema import ModelFile
from pmsossm.toml_file import Key, Source

_SECTIONS = ("parameters", "inputs", "expressions", "states", "observations")
_FAMILY = re.compile(r"\s*([^\[\]\s]+)\s*\[([^\[\]]*)\]\s*")


@dataclass
class FlatSource(Source):
    """Takes the keys of the flat model, and names the place as it was written."""

    # By section and flat name: the key as written, and the compartment.
    origins: dict[tuple[Any, ...], tuple[str, int | None]] = field(default_factory=dict)
    indexer: Indexer | None = None
    _parsed: dict[tuple[Any, ...], Formula] = field(default_factory=dict)

    def error(self, key: Key, cause: str) -> InputError:
        if origin := self.origins.get(tuple(key[:2])):
            written, compartment = origin
            key = (key[0], written, *key[2:])
            cause = cause if compartment is None else f"in compartment {compartment}, {cause}"
        return super().error(key, cause)

    def formula(self, written: str | float, key: Key, arguments: tuple[str, ...] = ()) -> Formula:
        """The expression at `key`, in flat names. `arguments` are those of a function."""
        if self.indexer is None:
            return Formula(written, self, key)
        if (written,) not in self._parsed:
            self._parsed[written,] = Formula(written, self, key, indexed=True)
        compartment = self.origins.get(tuple(key[:2]), ("", None))[1]
        return self.indexer.flat(self._parsed[written,], key, compartment, arguments)

    def families(self, observations: bool) -> dict[str, tuple[str, ...]]:
        if self.indexer is None:
            return {}
        found = self.indexer.observations if observations else self.indexer.values
        return {name: tuple(dict.fromkeys(members.values())) for name, members in found.items()}


def flattened(file: ModelFile, source: FlatSource) -> ModelFile:
    """`file` with a definition for each member of each family. `source` learns where they came from."""
    if file.compartments:
        source.indexer = Indexer(read_compartments(file.compartments, file.files, source))
    sections: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
    for section, flat in sections.items():
        for written, definition in getattr(file, section).items():
            if parts := _FAMILY.fullmatch(written):
                _add_family(flat, (section, written), parts, definition, source)
            elif getattr(definition, "shared", False) or _listed(definition):
                cause = f"a list of values and 'shared' are for a family, such as \"{written[:80]}[all]\""
                raise source.error((section, written), cause)
            elif written in flat:
                raise source.error((section, written), f"'{written}' is also defined by itself")
            else:
                flat[written] = definition
    if source.indexer:
        _check_plain_names(file, source, source.indexer)
    # Compartment by compartment, so that states that act on each other stand together.
    rank = {name: source.origins.get(("states", name), ("", -1))[1] or 0 for name in sections["states"]}
    sections["states"] = dict(sorted(sections["states"].items(), key=lambda item: rank[item[0]]))
    return file.model_copy(update=sections)


def _listed(definition: Any) -> tuple[float, ...]:
    values = getattr(definition, "value", definition)
    return values if isinstance(values, tuple) else ()


def _add_family(
    flat: dict[str, Any], key: tuple[str, str], parts: re.Match[str], definition: Any, source: FlatSource
) -> None:
    if source.indexer is None:
        raise source.error(key, "a name with [ ] needs a [compartments] table")
    (section, written), name = key, parts[1]
    shared = getattr(definition, "shared", False)
    try:
        members = _members(name, parts[2], shared, source.indexer.compartments)
    except ValueError as error:
        raise source.error(key, str(error)) from None
    if len(source.origins) + len(members) > MAX_NAMES:
        raise source.error(key, f"a model may define at most {MAX_NAMES:,} names")
    family = (source.indexer.observations if section == "observations" else source.indexer.values).setdefault(
        name, {}
    )
    values = one_each(_listed(definition) or [None], len(members), source, key)
    for (member, compartments), value in zip(members.items(), values, strict=True):
        if twice := [each for each in compartments if each in family]:
            raise source.error(key, f"'{name}' is defined twice in compartment {twice[0]}")
        if member in flat:
            raise source.error(key, f"this gives '{member}', which is already defined")
        family |= dict.fromkeys(compartments, member)
        source.origins[section, member] = (written, None if shared else compartments[0])
        if value is None:
            flat[member] = definition
        else:
            flat[member] = (
                value if section == "expressions" else definition.model_copy(update={"value": value})
            )


def _members(name: str, where: str, shared: bool, compartments: Compartments) -> dict[str, list[int]]:
    """Each flat name, and the compartments that it serves."""
    selected = compartments.select(where)
    if not shared:
        return {f"{name}_{each}": [each] for each in selected}
    regions = [part.strip() for part in where.split(",")]
    if unnamed := [part for part in regions if part not in compartments.regions]:
        raise ValueError(f"a shared parameter is named after its region; name {unnamed[0]} in 'regions'")
    return {f"{name}_{region}": compartments.regions[region] for region in regions}


def _check_plain_names(file: ModelFile, source: FlatSource, indexer: Indexer) -> None:
    for section in _SECTIONS[:-1]:
        for name in getattr(file, section):
            if name in indexer.values:
                raise source.error((section, name), f"'{name}' is also the name of a family")
            indexer.plain.add(name)
    indexer.plain |= {f"{key.partition('(')[0].strip()}()" for key in file.functions}
    indexer.plain_observations = set(file.observations)
