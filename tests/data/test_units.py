import itertools

import pytest

from pmsossm.data.units import UnitError, convert, is_current, is_voltage

FAMILIES = (
    ("V", "mV", "uV", "millivolts"),
    ("A", "mA", "\u00b5A", "nA", "pA", "amperes"),
    ("A/m^2", "uA/cm^2", "mA/cm**2", "pA/um^2", "nA/mm^2"),
    ("s", "ms", "us", "seconds"),
)


def test_agrees_with_pint():
    import pint

    registry = pint.UnitRegistry()
    for family in FAMILIES:
        for unit, target in itertools.product(family, repeat=2):
            expected = registry.Quantity(3.0, unit).to(target).magnitude
            assert convert(3.0, unit, target) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("unit", "target", "expected"),
    [
        ("MV", "mV", 3),
        ("\u03bcA cm\u207b\u00b2", "uA/cm^2", 3),
        ("uM", "mM", 0.003),
        ("min", "ms", 180_000),
        ("", "1", 3),
    ],
)
def test_other_spellings_and_kinds(unit, target, expected):
    assert convert(3.0, unit, target) == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["Pa", "mS", "", "a.u.", "9**9**9**9", "m^9^9^9", "(", "pA/pF"])
def test_what_is_no_current(unit):
    assert not is_current(unit)
    assert not is_voltage(unit)
    with pytest.raises(UnitError):
        convert(1.0, unit, "nA")
