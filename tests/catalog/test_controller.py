"""The `controller` table: each form and unit against python-control, and how it is refused."""

import pickle
from itertools import product

import control
import numpy as np
import pytest

from forehearth.catalog import Plant
from forehearth.catalog.documents import toml_value
from forehearth.catalog.plant import parse_plant
from forehearth.tasks import InputError, Model, Pid, TransferPath, advise

GAS = '{ tag = "GAS", role = "actuator", sign = "+" }'
AIR = '{ tag = "AIR", role = "actuator", sign = "-" }'
TAGS = "T = { range = [0, 1600] }\nGAS = { range = [1, 7] }"
S, FREQUENCIES = control.tf("s"), 1j * np.geomspace(1e-4, 1, 9)
# One controller in each unit: K = 2.5, Ti = 300 s and Td = 45 s.
GAINS = {"kp": 2.5, "gain": 2.5, "band": 40}
INTEGRALS = {"ti_s": 300, "ti_min": 5, "repeats_per_s": 1 / 300, "repeats_per_min": 0.2}
DERIVATIVES = {"td_s": 45, "td_min": 0.75}
KI, KD = {"ki_per_s": 1 / 300, "ki_per_min": 0.2}, {"kd_s": 45, "kd_min": 0.75}
LAWS = {
    "ideal": lambda i, d: 2.5 * (1 + i + d),
    "series": lambda i, d: 2.5 * (1 + i) * (1 + d),
    "parallel": lambda i, d: 2.5 + i + d,
}


def plant_with(table, inputs=GAS, tags=TAGS):
    if isinstance(table, dict):
        table = ", ".join(f"{key} = {toml_value(value)}" for key, value in table.items())
    zone = f'[zones.Z]\noutput = "T"\ninputs = [{inputs}]\ncontroller = {{ {table} }}'
    return parse_plant(f'name = "p"\nsample_time_s = 1\n{zone}\n[tags]\n{tags}')


def every_table(form):
    """Yield each way to state that controller, with and without each action, and its law."""
    for gain in GAINS:
        integrals, derivatives = INTEGRALS, DERIVATIVES
        if form == "parallel":
            integrals, derivatives = (
                (KI, KD) if gain == "kp" else (INTEGRALS | KI, DERIVATIVES | KD)
            )
        for i, d in product([None, *integrals], [None, *derivatives]):
            table = {gain: GAINS[gain], i: integrals.get(i), d: derivatives.get(d)}
            table.pop(None, None)
            law = LAWS[form](bool(i) / (300 * S), bool(d) * 45 * S)
            # The actuator's span is 6 wide, and the controller's input spans 600.
            yield (
                table | {"form": form, "span": [800, 1400]},
                law * (1 if gain == "kp" else 6 / 600),
            )


@pytest.mark.parametrize("form", LAWS)
def test_each_way_to_state_a_controller_has_its_frequency_response(form):
    for table, law in every_table(form):
        stated = plant_with(table).zones["Z"].controller
        ideal = stated.kp * (1 + stated.td_s * S + (1 / (stated.ti_s * S) if stated.ti_s else 0))
        assert ideal(FREQUENCIES) == pytest.approx(law(FREQUENCIES), rel=1e-9), table


@pytest.mark.parametrize("form", LAWS)
def test_settings_come_back_as_stated_and_others_can_be_typed_in(form):
    for table, _ in every_table(form):
        plant = plant_with(table)
        units = plant.controller_units("Z")
        written = units.table(plant.zones["Z"].controller.pid)
        assert all(written[key] == pytest.approx(value) for key, value in table.items()), table
        for pid in (Pid(0.03, 500, 80), Pid(-0.4, 90, 10), Pid(0.2, 100, 60), Pid(3.0)):
            typed = plant_with(units.table(pid)).zones["Z"].controller
            kp = abs(pid.kp) if units.in_percent else pid.kp
            assert typed.pid.ideal() == pytest.approx(pid.ideal() | {"kp": kp}), table


@pytest.mark.parametrize("rule", ["simc", "lambda"])
@pytest.mark.parametrize(
    "den", [(200.0, 1.0), (10_000.0, 200.0, 1.0), (1.0, 1.0), (60.0, 1.0, 0.0)]
)
def test_a_rules_settings_always_have_a_series_form(rule, den):
    model = Model("T", [TransferPath("GAS", (5.0,), den, delay_s=30.0, reasons=())])
    pid = advise(model, "GAS", 1.0, rule=rule, derivative=True).proposed.pid
    assert pid.td_s > 0 and pid.series() is not None


def test_settings_with_no_series_form_say_so():
    units = plant_with('gain = 2, ti_min = 4, form = "series"').controller_units("Z")
    assert units.describe(Pid(0.015, 120, 60)) == (
        "gain = 4, ti_min = 2, td_min = 1 (ideal form, as they have no series form; gain in % per "
        "% of the span 0 to 1600)"
    )


@pytest.mark.parametrize(
    ("table", "inputs", "tags", "kp"),
    [
        ("band = 10", GAS, TAGS, 10 * 6 / 1600),
        ("band = 10, actuator_span = [0, 16]", GAS, TAGS, 10 * 16 / 1600),
        ("gain = 3, span = [900, 1400]", GAS, 'GAS = { unit = "%", range = [-5, 105] }', 0.6),
        ("gain = 3, span = [900, 1400]", '{ tag = "GAS" }', 'GAS = { unit = "%" }', 0.6),
        ("gain = 4, actuator_span = [-100, 100]", f"{GAS}, {AIR}", TAGS, 0.5),
        ("kp = -2, repeats_per_min = 0", AIR, "", -2),
    ],
)
def test_a_span_that_is_not_stated_is_the_tags(table, inputs, tags, kp):
    assert plant_with(table, inputs, tags).zones["Z"].controller.kp == pytest.approx(kp)


def test_a_plant_is_the_same_once_copied_or_dumped():
    plant = plant_with('kp = 2, ti_s = 300, td_s = 60, form = "series"')
    assert plant.zones["Z"].controller.pid == Pid(2.4, 360, 50)
    assert Plant.model_validate_json(plant.model_dump_json()) == plant
    assert Plant(**dict(plant)) == pickle.loads(pickle.dumps(plant)) == plant
    assert plant.zones["Z"].controller.pid == Pid(2.4, 360, 50)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("ti_s = 240", "the gain is missing. Give band"),
        ("kp = 1, band = 12", "kp and band each state the gain. Keep one"),
        ("kp = 1, ti_s = 9, repeats_per_min = 1", "ti_s and repeats_per_min each state"),
        ("kp = 1, td_s = 0, td_min = 1", "td_s and td_min each state"),
        ("kp = 0", "no control at all"),
        ("band = 0", "band: give a number above 0"),
        ("gain = -2", "also for a direct-acting controller"),
        ("band = 1e-320", "needs a kp"),
        ("band = 5, repeats_per_min = -1", "greater than or equal to 0"),
        ("band = 5, span = [1400, 800]", "span: write the value at 0 % first"),
        ('band = 5, form = "serial"', "'ideal', 'series' or 'parallel'"),
        ('kp = 1, ki_per_s = 1, form = "series"', "ki_per_s is a gain of the parallel form"),
        ('kp = 1, ti_s = 240, form = "parallel"', 'the form is "ideal"'),
        ("kp = 1, ki_per_s = 1, td_s = 5", "not with td_s"),
        ("kp = 1, ki_per_s = -1", "ki_per_s is negative"),
        ("band = 5, repeats_min = 1", "Did you mean 'repeats_per_min'"),
    ],
)
def test_a_contradictory_or_incomplete_table_is_refused(table, message):
    with pytest.raises(InputError, match=rf"zones\.Z\.controller.*{message}"):
        plant_with(table)


@pytest.mark.parametrize(
    ("inputs", "tags", "remedy"),
    [
        (GAS, "GAS = { range = [0, 6] }", r" span = \[800, 1400\]"),
        (GAS, 'T = { range = [0, 1600] }\nGAS = { unit = "kPa" }', "actuator_span"),
        (f"{GAS}, {AIR}", f"{TAGS}\nAIR = {{ range = [1, 7] }}", r"\[-100, 100\]"),
    ],
)
def test_a_band_is_refused_where_a_span_is_unknown(inputs, tags, remedy):
    with pytest.raises(InputError, match=rf"zones\.Z\.controller: band is relative.*{remedy}"):
        plant_with("band = 12", inputs, tags)
