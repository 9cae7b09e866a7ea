"""`init`: commented run files to start from, put together from the templates beside this module."""

import difflib
import os
import shlex
from pathlib import Path
from string import Template
from typing import Any

import tomli_w

from pmsossm.errors import InputError
from pmsossm.model.load import builtin_names, load_model
from pmsossm.pipeline.outputs import check_output
from pmsossm.results.files import replacing
from pmsossm.settings.schema import CheckpointSettings, SmootherSettings

_TEMPLATES = Path(__file__).with_name("templates")
_OWN_MODEL = "model"
_FOR_REAL_CELLS = "generic"
_BLANKED = {"channel": 1, "herg": 5}  # the models of voltage clamp, and the ms left out after a step


def write_starting_files(
    name: str, output: Path | None, recording: Path | None, *, copy_model: bool = False, force: bool = False
) -> str:
    """Write the files, and say what they are."""
    path = output or Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    kind = Path(name).name.removesuffix(".toml")
    if recording and not os.path.exists(recording):  # noqa: PTH110 (never raises)
        raise InputError(f"{recording}: there is no such recording")
    if kind not in (*builtin_names(), _OWN_MODEL):
        kind = _FOR_REAL_CELLS if recording else "hh"
        if recording and _inspected(recording).get("clamp") == "voltage":
            kind = "channel"
    check_output(path, [recording] if recording else [])
    model, texts = kind, {}
    if copy_model or kind == _OWN_MODEL:
        model = f"{path.stem}.model.toml"
        texts[path.with_name(model)] = (
            _template("example.model") if kind == _OWN_MODEL else load_model(kind, Path()).text
        )
    texts = {path: _run_file(path, kind, model, recording), **texts}
    for each in texts:
        check_output(each)
        if each.exists() and not force:
            raise InputError(f"{each}: this file exists; use --force to replace it, or choose another name")
    for each, text in texts.items():
        with replacing(each) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
    subject = "the example model" if kind == _OWN_MODEL else f"the model {kind}"
    data = recording or ("a recording that you name in it" if kind == _FOR_REAL_CELLS else "simulated data")
    return f"wrote {' and '.join(map(str, texts))}, to fit {subject} to {data}"


def doubts(name: str, recording: Path | None) -> list[str]:
    """What the user should know before running the new file."""
    kind, found = Path(name).name.removesuffix(".toml"), []
    if kind not in builtin_names() and (near := difflib.get_close_matches(kind, builtin_names(), 1, 0.8)):
        found.append(f"'{kind}' is no built-in model, so it only names the file; did you mean '{near[0]}'?")
    if recording and kind not in (
        _OWN_MODEL,
        "motoneuron",
    ):  # `inspect` looks for one voltage and one current
        inspected = _inspected(recording)
        clamp, wanted = inspected.get("clamp"), "voltage" if kind in _BLANKED else "current"
        if kind in builtin_names() and clamp not in (None, wanted):
            other = " or ".join(_BLANKED) if clamp == "voltage" else _FOR_REAL_CELLS
            found.append(f"{recording} is {clamp} clamp, which the model {kind} does not fit; use {other}")
        found += [f"{recording}: {warning}" for warning in inspected["warnings"]]
        found += [f"the run file needs editing: {inspected['problem']}"] if "problem" in inspected else []
    return found


def _inspected(recording: Path) -> dict[str, Any]:
    from pmsossm.data.inspect import inspect_file

    return inspect_file(recording)


def _run_file(path: Path, kind: str, model: str, recording: Path | None) -> str:
    body = _template(kind) + _template("clamp_terms") * (kind in _BLANKED)
    if recording or kind == _FOR_REAL_CELLS:
        file = str(recording or "cell.abf")
        if recording and not recording.is_absolute():
            file = os.path.relpath(recording.parent.resolve() / recording.name, path.parent.resolve())
        table = Template(_template("clamp_recording" if kind in _BLANKED else "recording")).substitute(
            file=_in_toml(file), blank=_BLANKED.get(kind)
        )
        body = f"{table}\n{body[body.index('[parameters]') :]}"
    smoother = SmootherSettings()
    return Template(_template("run")).substitute(
        run=_in_comment(path.name),
        result=_in_comment(f"{path.stem}.h5"),
        model=_in_toml(model),
        body=body,
        lag=smoother.lag,
        dt=smoother.dt,
        every=f"{CheckpointSettings().every:g}",
    )


def _template(name: str) -> str:
    return (_TEMPLATES / f"{name}.toml").read_text(encoding="utf-8")


def _in_toml(text: str) -> str:
    return tomli_w.dumps({"key": text}).removeprefix("key = ").rstrip("\n")


def _in_comment(name: str) -> str:
    return shlex.quote("".join(c if c.isprintable() else "?" for c in name))
