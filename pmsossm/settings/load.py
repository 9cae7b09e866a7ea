"""From a run file to `Settings`, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from pmsossm.errors import InputError
from pmsossm.settings.overrides import apply_override
from pmsossm.settings.schema import Settings
from pmsossm.toml_file import Key, Source, read_text, shown


@dataclass
class _RunFile(Source):
    """Blames an override, not a line, for a value that the override set."""

    overrides: list[tuple[Key, str]] = field(default_factory=list)

    def error(self, key: Key, cause: str) -> InputError:
        for changed, override in reversed(self.overrides):
            if key and all(a == b for a, b in zip(key, changed, strict=False)):
                return Source(f"{self.place}, with --set {shown(override)}").error(key, cause)
        return super().error(key, cause)


def load_settings(path: Path, overrides: Sequence[str] = ()) -> Settings:
    """The run file at `path`, with overrides such as "smoother.particles=5000"."""
    return parse_settings(read_text(path, "run file"), str(path), overrides)


def parse_settings(text: str, place: str, overrides: Sequence[str] = ()) -> Settings:
    """The settings in a run file's text. Messages call it `place`."""
    source = _RunFile(place, text)
    table = source.parse()
    if "model" not in table and "states" in table:
        raise InputError(f'{place}: this is a model file; name it in a run file, with model = "..."')
    source.overrides = [(apply_override(table, override), override) for override in overrides]
    return source.validate(Settings, table)


def settings_from_dict(table: Mapping[str, Any], place: str) -> Settings:
    """The settings in a table shaped like a run file."""
    return Source(place).validate(Settings, table)


def settings_to_toml(settings: Settings) -> str:
    """A run file with every default written out, which reads back as equal settings."""
    table = settings.model_dump(exclude_none=True)
    for name, setting in table["parameters"].items():
        if isinstance(setting, dict) and setting.keys() <= {"bounds"}:
            table["parameters"][name] = setting.get("bounds", "free")
    return tomli_w.dumps(table)
