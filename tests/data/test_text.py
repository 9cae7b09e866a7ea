"""One table, saved in the ways that people and programs save tables."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

from pmsossm.errors import InputError
from tests.data.helpers import MILLIVOLTS, PICOAMPERES, TIME, assert_cell, load, refusal, table
from tests.data.lab_files import write_atf

HEADER = "time (ms),I_ext (pA),V (mV)"
ROWS = "".join(f"{t:g},{i:g},{v:g}\n" for t, i, v in zip(TIME, PICOAMPERES[0], MILLIVOLTS[0], strict=True))
PLAIN = f"{HEADER}\n{ROWS}"
ONE_COLUMN = {"interval": 0.1, "signals": {"V": {"unit": "mV"}, "I_ext": {"value": 0}}}


def each_line(change, text=PLAIN):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def quoted(line, separator=","):
    return ",".join(f'"{cell}"' for cell in line.split(separator))


def saved(tmp_path, content, name="cell.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "semicolons": PLAIN.replace(",", ";"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", " "),
    "aligned": each_line(lambda line: "".join(cell.rjust(14) for cell in line.split(","))),
    "comma and space": PLAIN.replace(",", ", "),
    "decimal comma": EUROPEAN,
    "decimal comma and tabs": EUROPEAN.replace(";", "\t"),
    "decimal comma and spaces": EUROPEAN.replace(";", " "),
    "decimal comma in quotes": each_line(lambda line: quoted(line, ";"), EUROPEAN),
    "all in quotes": each_line(quoted),
    "upper case": PLAIN.upper(),
    "lower case": PLAIN.lower(),
    "typeset minus": PLAIN.replace("-", "\u2212"),
    "trailing separator": each_line(lambda line: f"{line},"),
    "trailing separator on rows": HEADER + "\n" + each_line(lambda line: f"{line},", ROWS),
    "other order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "titles": f"sep=,\nCell 3, slice 2, 34 C\n2024\nRate,10000,Hz\nGain,1,10\n\n{PLAIN}",
    "spreadsheet titles": f"Cell 3,,\n,,\n{PLAIN},,\n,,\n",
    "commented header": f"# cell 3\n# {HEADER}\n{ROWS.replace(',', ' ')}",
    "rule and remark": f"{HEADER}\n---,---,---\nbath on, 34 C, good seal\n{ROWS}",
    "unit line": f"time,I,V\nms,pA,mV\n{ROWS}",
    "unit line in brackets": f"Cell 3\nTime,Stimulus,Response\n[ms],[pA],[mV]\n{ROWS}",
    "unit line with a dash": f"{HEADER}\nms,-,mV\n{ROWS}",
    "tabs and a label with a number": (f"cell,{HEADER}\n" + each_line("cell 3,{}".format, ROWS)).replace(
        ",", "\t"
    ),
    "units alone": f"ms,pA,mV\n{ROWS}",
    "line break in a heading": f'"time\n(ms)","I_ext\n(pA)","V\n(mV)"\n{ROWS}',
    "suffixes": f"t_ms,current_pA,Vm_mV\n{ROWS}",
    "slashes": f"t/ms,I/pA,U/mV\n{ROWS}",
    "words": f"Time in milliseconds,Current [picoamperes],Membrane potential (millivolts)\n{ROWS}",
    "misleading names": f"Time (ms),Vm (pA),Im (mV)\n{ROWS}",
    "blank rows": PLAIN.replace("\n5,", "\n\n  \n,,\n# step on\n5,"),
    "double spacing": PLAIN.replace("\n", "\n\n"),
    "footer": f"{PLAIN}\nMean,3,-70\nExported by the rig\n",
    "index column": "," + HEADER + "\n" + "".join(f"{k},{row}\n" for k, row in enumerate(ROWS.split())),
    "text column": f"note,{HEADER}\n" + each_line(lambda line: f'"ok, caf\u00e9",{line}', ROWS),
    "date column": f"date,{HEADER}\n" + each_line(lambda line: f"2024-01-02 10:00:00,{line}", ROWS),
    "unused column with a fault": f"{HEADER},T (degC)\n"
    + each_line(lambda line: f"{line},34", ROWS)[:-3]
    + "x\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, variant):
    assert_cell(load(saved(tmp_path, VARIANTS[variant])), [0])


@pytest.mark.parametrize(
    ("encoding", "micro"),
    [("utf-8", "\u03bc"), ("cp1252", "\u00b5"), ("cp437", "\u00b5"), ("mac_roman", "\u00b5")]
    + [(page, "\u03bc") for page in ("shift_jis", "gbk", "euc_kr", "big5")],
)
def test_the_micro_sign_survives_any_code_page(tmp_path, encoding, micro):
    path = table(
        tmp_path / "a.csv",
        f"t ({micro}s),I ({micro}A),V (mV)",
        TIME * 1000,
        PICOAMPERES[0] / 1e6,
        MILLIVOLTS[0],
    )
    assert_cell(load(saved(tmp_path, path.read_text(encoding="utf-8").encode(encoding))), [0])


@pytest.mark.parametrize("cell", ["", " ", "nan", "NaN", "NA", "#N/A", '""', "null", "-"])
@pytest.mark.parametrize("row", [0, 57, 199])
def test_an_empty_observation_is_a_gap(tmp_path, cell, row):
    voltage = [cell if at == row else value for at, value in enumerate(MILLIVOLTS[0])]
    (recording,) = load(table(tmp_path / "a.csv", HEADER, TIME, PICOAMPERES[0], voltage))
    np.testing.assert_array_equal(
        recording.observations["V"], np.where(np.arange(200) == row, np.nan, MILLIVOLTS[0])
    )


@pytest.mark.parametrize(
    ("separator", "cells"),
    [(",", '"1,250.5",-65.25'), (";", "1.250,5;-65,25"), (";", "1 250,5;-65,25"), (";", "1'250.5;-65.25")],
)
def test_thousands(tmp_path, separator, cells):
    rows = "".join(f"{time}{separator}{cells}\n" for time in range(3))
    (recording,) = load(saved(tmp_path, f"{HEADER.replace(',', separator)}\n{rows}"))
    assert (recording.inputs["I_ext"][1], recording.observations["V"][1]) == (1.2505, -65.25)


def test_a_comma_that_could_be_either_mark_is_not_guessed(tmp_path):
    path = saved(tmp_path, "t (ms)\tI (pA)\tV (mV)\n0\t1,250\t-65\n1\t1,250\t-64\n")
    assert "`decimal" in refusal(path)
    assert load(path, decimal=".")[0].inputs["I_ext"][0] == 1.25
    assert load(path, decimal=",")[0].inputs["I_ext"][0] == 0.00125


@pytest.mark.parametrize(
    "text",
    [
        "-65.5\n-64.05\n-63\n",
        "-65,5\n-64,05\n-63\n",
        "Vm\n-65,5\n-64,05\n-63,0\n\n\n",
        "Cell 3, day 2\n-6.55D1\n-64.05\n-63\n",
        "-65.5\n\n-64.05\n\n-63\n",
    ],
)
def test_one_column(tmp_path, text):
    (recording,) = load(saved(tmp_path, text), **ONE_COLUMN)
    assert recording.observations["V"].tolist() == [-65.5, -64.05, -63]
    assert recording.time.tolist() == [0, 0.1, 0.2]


def test_one_column_keeps_its_gaps_in_place(tmp_path):
    (recording,) = load(saved(tmp_path, 'nan\n-65\n""\n-63\n'), **ONE_COLUMN)
    np.testing.assert_array_equal(recording.observations["V"], [np.nan, -65, np.nan, -63])


def test_one_row(tmp_path):
    (recording,) = load(saved(tmp_path, ",".join(map(str, MILLIVOLTS[0]))), **ONE_COLUMN)
    np.testing.assert_array_equal(recording.observations["V"], MILLIVOLTS[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("-65\n-64\n\n-63\n", "line 3 is blank"),
        ("#DIV/0!\n-64\n-63\n", "line 1: '#DIV/0!' is not a number"),
        ("\uff16\uff15\n-64\n-63\n", "line 1: .* is not a number"),
        ('Cell 3\n""\n-64\n-63\n', "line 2 is blank"),
        ("-65,5\n-64,2\n", "one number or two"),
        ("-65\n-64\n#DIV/0!\n-63\n", "line 3: '#DIV/0!' is not a number"),
    ],
)
def test_one_column_is_never_shifted(tmp_path, text, words):
    assert re.search(words, refusal(saved(tmp_path, text), **ONE_COLUMN))


def test_columns_without_a_header(tmp_path):
    path = saved(tmp_path, ROWS)
    assert "channel = 1" in refusal(path)
    signals = {"I_ext": {"channel": 1, "unit": "pA"}, "V": {"channel": 2, "unit": "mV"}}
    assert "`time_unit" in refusal(path, signals=signals)
    assert_cell(load(path, signals=signals, time_unit="ms"), [0])
    assert_cell(load(path, signals=signals, interval=0.1), [0])


def test_sweeps_by_column_by_label_by_clock_and_side_by_side(tmp_path):
    path, stacked = tmp_path / "a.csv", (np.tile(TIME, 3), PICOAMPERES.ravel(), MILLIVOLTS.ravel())
    assert_cell(load(table(path, f"Sweep,{HEADER}", np.repeat([9, 10, 2], 200), *stacked)))
    assert_cell(load(table(path, f"trial,{HEADER}", np.repeat(["b", "a", "c"], 200), *stacked)))
    assert_cell(load(table(path, HEADER, *stacked), sweeps=(2, 0)), [2, 0])
    assert_cell(load(saved(tmp_path, PLAIN * 2)), [0, 0])
    numbered = ",".join(f"Sweep {sweep} ({unit})" for unit in ("mV", "pA") for sweep in (1, 2, 3))
    assert_cell(load(table(path, f"t (ms),{numbered}", TIME, *MILLIVOLTS, *PICOAMPERES)))
    table(path, "t (ms)," + re.sub("Sweep ", "c", numbered), TIME, *MILLIVOLTS, *PICOAMPERES)
    assert '`axes = ["sample", "sweep"]`' in refusal(path)
    assert_cell(load(path, axes=("sample", "sweep")))


def test_atf(tmp_path):
    signals = [("Im", "\u00b5A", PICOAMPERES / 1e6), ("IN 1", "mV", MILLIVOLTS)]
    path = write_atf(tmp_path / "a.atf", TIME / 1000, signals)
    assert_cell(load(path))
    assert_cell(load(path, signals={"V": {"channel": "IN 1"}, "I_ext": {"channel": 0}}))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\n5,-50,", "\n5,-5O,", "line 52: '-5O' is not a number"),
        ("\n0,10,", "\n#VALUE!,10,", "line 2: '#VALUE!' is not a number"),
        ("\n5,-50,", "\n5,-50,1,", "line 52 has 4 cells"),
        ("\n5,-50,", "\n4.8,-50,", "line 52: times must increase"),
        ("\n5,-50,", "\n,-50,", "line 52: the time is missing"),
        ("\n5,-50,", "\n5,,", "I_ext is missing or infinite at 5 ms"),
        ("\n0,10,-70", "\n0,10,inf", "V is infinite at 0 ms"),
        ("time (ms)", "time", "`time_unit"),
        ("time (ms)", "time (moons)", "'moons' is not a unit of time"),
        ("V (mV)", "V", "`signals.V.unit`"),
        ("V (mV)", "V (blips)", "the unit 'blips' is unknown"),
        (ROWS, "", "no rows of numbers"),
        (PLAIN, "", "the file is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_named_with_their_place(tmp_path, old, new, words):
    message = refusal(saved(tmp_path, PLAIN.replace(old, new)))
    assert words in message
    assert "cell.csv" in message


def test_two_clocks_are_not_merged(tmp_path):
    header = "time (ms),V (mV),time (ms),I (pA)"
    assert_cell(load(table(tmp_path / "a.csv", header, TIME, MILLIVOLTS[0], TIME, PICOAMPERES[0])), [0])
    table(tmp_path / "a.csv", header, TIME, MILLIVOLTS[0], TIME * 2, PICOAMPERES[0])
    assert "different times" in refusal(tmp_path / "a.csv")


def test_an_odd_row_deep_in_a_long_table(tmp_path):
    time = np.arange(10_000) / 10
    voltage = [*(-65 + np.sin(time)).tolist()]
    expected = np.array(voltage)
    voltage[4095], voltage[4096], expected[4095:4097] = "n/a", "", np.nan
    path = table(tmp_path / "a.csv", HEADER, time, time * 0, voltage)
    np.testing.assert_array_equal(load(path)[0].observations["V"], expected)
    voltage[9000] = "?"
    assert "line 9002" in refusal(table(path, HEADER, time, time * 0, voltage))


def test_damage_gives_a_reading_or_a_message(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(150):
        data = bytearray(PLAIN[:300].encode())
        for at in rng.integers(len(data), size=rng.integers(1, 6)):
            data[at] = rng.choice(list(b'\n\t ,;."#-e(0\xff'))
        try:
            load(saved(tmp_path, bytes(data)))
        except InputError as error:
            assert error.__cause__ is None, data
            refused += 1
    assert refused > 50


def test_a_plain_table_imports_nothing_heavy(tmp_path):
    code = f"""
import sys
from pathlib import Path
from pmsossm.model.load import load_model
from pmsossm.data.load import RecordingSpec, load_recordings
spec = RecordingSpec(file={str(saved(tmp_path, PLAIN))!r}, area="1000 um^2")
load_recordings(spec, load_model("hh", Path()), Path(), "")
print(sorted({{"pint", "scipy", "pandas", "charset_normalizer", "h5py", "neo", "pyabf"}} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=60, check=True
    )
    assert done.stdout.strip() == "[]"


@pytest.mark.parametrize("spoilt", [0, 1, 12])
def test_a_word_before_a_time_does_not_make_its_row_a_title(tmp_path, spoilt):
    rows = "".join(f"{'about ' * (k == spoilt)}{k / 2},0.1,-70.{k}\n" for k in range(30))
    (tmp_path / "a.csv").write_text("time (ms),I_ext (nA),V (mV)\n" + rows)
    assert f"line {spoilt + 2}: 'about" in refusal(tmp_path / "a.csv")
