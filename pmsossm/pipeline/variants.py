"""The model that a run calls for: its file's, with the clamp's terms and each group's own parameters.

They are tables at the end of the model's text, so a result, a checkpoint and every rank get them with it.
"""

from collections.abc import Mapping
from typing import Any

import tomli_w

from pmsossm.data.recording import Recording
from pmsossm.data.signals import clamp_of
from pmsossm.data.units import UnitError, convert
from pmsossm.errors import did_you_mean
from pmsossm.model.amplifier import LEAK, SERIES_RESISTANCE
from pmsossm.model.definition import Model
from pmsossm.model.groups import GROUP, SHARED, groups_of
from pmsossm.model.load import parse_model
from pmsossm.settings.schema import FreeParameter, Settings
from pmsossm.toml_file import Source

_MARK = "\n# Added for the run file\n"


def with_named_groups(settings: Settings) -> Settings:
    """A table that has parameters of its own and names no group is one, named by its position."""
    specs = [
        spec.model_copy(update={"group": str(index)}) if spec.own and spec.group is None else spec
        for index, spec in enumerate(settings.recordings)
    ]
    return settings.model_copy(update={"recordings": specs})


def with_own_parameters_free(settings: Settings, model: Model) -> Settings:
    """Unless [parameters] says otherwise: fixed at the model's value, the copies could not differ."""
    listed = {each for name in settings.parameters for each in model.families.get(name, ())}
    own = [name for spec in settings.recordings for name in spec.own or () if name not in listed]
    return settings.model_copy(
        update={"parameters": dict.fromkeys(own, FreeParameter()) | settings.parameters}
    )


def model_for(model: Model, settings: Settings, place: str) -> Model:
    source, text = Source(place), model.text + _MARK
    if clamp := _clamp(model, settings, source):
        model = parse_model(text := text + tomli_w.dumps({"clamp": clamp}), model.name)
    if groups := _groups(model, settings, source):
        model = parse_model(text + tomli_w.dumps({"groups": groups}), model.name)
    return model


def cell_alone(
    model: Model, values: Mapping[str, float], recording: Recording
) -> tuple[Model, dict[str, float]]:
    """The model of the file itself, without the clamp's terms, and its values in the recording's group."""
    if _MARK not in model.text:
        return model, dict(values)
    plain, values = parse_model(model.text.rpartition(_MARK)[0], model.name), dict(values)
    if groups := groups_of(model):
        values |= {
            name: values[groups.copy_of(name, groups.names[int(recording.inputs[GROUP][0])])]
            for name in groups.own
        }
    return plain, {name: values[name] for name in plain.parameters}


def _clamp(model: Model, settings: Settings, source: Source) -> dict[str, Any]:
    """Naming one of a term's parameters adds the term."""
    named = {*settings.parameters, *(settings.simulate.parameters if settings.simulate else ())}
    named = (named | {name for spec in settings.recordings for name in spec.own or ()}) - {*model.parameters}
    terms = {"leak": LEAK, "series_resistance": SERIES_RESISTANCE}
    wanted = {term: True for term, parameters in terms.items() if any(p.name in named for p in parameters)}
    mode, members = clamp_of(model)
    if not wanted or mode != "voltage":
        return {}
    commands, currents = members & model.inputs.keys(), members & model.observations.keys()
    try:
        (command,), (current,) = commands, currents
        millivolts = convert(1.0, model.inputs[command].unit or "mV", "mV")
        nanoamps = convert(1.0, model.observations[current].unit, "nA")
    except (ValueError, UnitError):
        cause = "leak and series resistance need one command, and one whole-cell current such as nA or pA"
        raise source.error(("parameters",), cause) from None
    return {"command": command, "current": current, "millivolts": millivolts, "nanoamps": nanoamps, **wanted}


def _groups(model: Model, settings: Settings, source: Source) -> dict[str, Any]:
    own: dict[str, dict[str, None]] = {}
    for index, spec in enumerate(settings.recordings):
        for written in spec.own or ():
            names = [written] if written in model.parameters else model.families.get(written, ())
            if not names or not set(names) <= model.parameters.keys():
                hint = did_you_mean(written, model.parameters)
                raise source.error(("recordings", index, "own"), f"there is no parameter '{written}'{hint}")
            for name in names:
                own.setdefault(name, {})[spec.group or SHARED] = None
    for index, spec in enumerate(settings.validation):
        if any(spec.group not in own.get(name, ()) for name in spec.own or () if name not in model.families):
            cause = f"nothing is fitted to validation data; name a fitted `{GROUP}` to use its parameters"
            raise source.error(("validation", index, "own"), cause)
    labels = list(dict.fromkeys(spec.group or SHARED for spec in settings.recordings))
    return {"names": labels, "own": {name: list(groups) for name, groups in own.items()}} if own else {}
