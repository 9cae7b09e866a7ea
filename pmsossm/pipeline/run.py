"""A run file, joined to its model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmsossm.data.recording import Recording
from pmsossm.data.spec import RecordingSpec
from pmsossm.errors import InputError
from pmsossm.model.definition import Model
from pmsossm.model.load import builtin_names, load_model, parse_model
from pmsossm.pipeline.variants import model_for, with_named_groups, with_own_parameters_free
from pmsossm.settings.load import load_settings, settings_from_dict
from pmsossm.settings.overrides import apply_override
from pmsossm.settings.parameters import ParameterSpace, resolve_parameters, with_families_written_out
from pmsossm.settings.schema import Settings

RunSource = str | os.PathLike[str] | Mapping[str, Any]
_RECORDING_SUFFIXES = (".abf", ".atf", ".csv", ".dat", ".ibw", ".mat", ".npy", ".npz", ".nwb", ".smr", ".tsv")


@dataclass(frozen=True, eq=False)
class Run:
    settings: Settings
    model: Model
    space: ParameterSpace
    folder: Path  # that paths are relative to
    place: str  # for messages
    files: tuple[Path, ...]  # the run file and the model file, where they are files

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", with_families_written_out(self.settings, self.model))

    def __reduce__(self) -> tuple[Any, ...]:
        # The model travels as its text, since pickle would recurse down a deep expression.
        model = (self.model.text, self.model.name)
        return _rebuild, (self.settings, model, self.space, self.folder, self.place, self.files)

    def load(
        self, specs: Sequence[RecordingSpec], key: str, *, need_observations: bool = True
    ) -> list[Recording]:
        """The recordings of the tables under `key`, each sweep as one."""
        from pmsossm.data.load import load_recordings

        return [
            recording
            for index, spec in enumerate(specs)
            for recording in load_recordings(
                spec,
                self.model,
                self.folder,
                f"{self.place}: {key.format(index)}",
                need_observations=need_observations,
            )
        ]

    def files_of(self, specs: Sequence[RecordingSpec | None]) -> list[Path]:
        from pmsossm.data.load import files_of

        return list(dict.fromkeys(path for spec in specs if spec for path in files_of(spec, self.folder)))


def _rebuild(settings: Settings, model: tuple[str, str], *rest: Any) -> Run:
    return Run(settings, parse_model(*model), *rest)


def read_run(source: RunSource, overrides: Sequence[str] = ()) -> Run:
    """A run file, or a table of the same shape, whose paths are then relative to the working folder."""
    overrides = [overrides] if isinstance(overrides, str) else overrides
    if isinstance(source, Mapping):
        table, place, folder, files = as_toml(source), "the run", Path(), []
        for override in overrides:
            apply_override(table, override)
        settings = settings_from_dict(table, place)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.suffix.lower() in _RECORDING_SUFFIXES:
            raise InputError(
                f"{path}: a run file is needed here, not a recording; "
                "`pmsossm init NAME --recording FILE` writes one"
            )
        settings, place, folder, files = load_settings(path, overrides), str(path), path.parent, [path]
    else:
        raise InputError(f"a run is the path of a run file, or a dict, not a {type(source).__name__}")
    model = load_model(settings.model, folder)
    if settings.model not in builtin_names():
        files.append(Path(model.name))
    settings = with_own_parameters_free(with_named_groups(settings), model)
    model = model_for(model, settings, place)
    return Run(settings, model, resolve_parameters(settings, model, place), folder, place, tuple(files))


def as_toml(value: Any) -> Any:
    """A copy in TOML's types: Python callers also pass paths, tuples and numpy's numbers."""
    if isinstance(value, Mapping):
        return {key: as_toml(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_toml(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
