"""Formulas give what Python's arithmetic does, and nothing but arithmetic gets through."""

import numpy as np
import pytest

from forehearth.catalog.description.formula import parse_formula
from forehearth.catalog.documents import toml_value
from forehearth.catalog.plant import parse_plant
from forehearth.tasks import InputError

from support.exports import plant_text


def plant(**formulas):
    lines = (f"{name} = {{ formula = {toml_value(text)} }}" for name, text in formulas.items())
    return parse_plant(plant_text("[tags]\n" + "\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{A} * {B} * 1440 / 1e6", 6 * -4 * 1440 / 1e6),
        ("{A} - {B} - 1", 9),
        ("{A} / {B} / .5", -3),
        ("1 + {A} * -({B} - 2.)", 37),
        ("--{A} + +{B}", 2),
        ("abs({B}) + MAX({A}, {B}, 7) - min({A},{B})", 15),
        ("mean({A},\n {B}, 1)", 1),
        ("{FH1.Z 1/T [°C]} * { {a-b}.PV }", 6),
    ],
)
def test_arithmetic(text, expected):
    values = {"A": 6, "B": -4, "FH1.Z 1/T [°C]": 2, "{a-b}.PV": 3}
    assert parse_formula(text).evaluate(values) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["max({A}, 5)", "min({A}, 5)", "0 * {A}", "min(1 / {B}, 5)"])
def test_no_function_hides_a_missing_operand_or_a_division_by_zero(text):
    result = parse_formula(text).evaluate({"A": np.array([1, np.nan]), "B": np.array([1, 0])})
    assert np.isnan(result).tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd() + {A}", "'__import__' at character 1"),
        ("{A}.real", "'.' at character 4"),
        ("A * 2", "tags in braces"),
        ("{A} ** 2", "no powers"),
        ("{A} * 1,5", "decimals with a point"),
        ("{A * 2", "Close the tag's name"),
        ("{} * 2", "'{}' at character 1"),
        ("({A} + 1", r"ends where '\)'"),
        ("{A} {B}", "where an operator"),
        ("{A} * 1e999", "'1e999'"),
        ("mean({A})", "two values or more"),
        ("abs({A}, 1)", "one value"),
        ("80", "reads no tag"),
        ("", "ends where"),
        ("(" * 1000 + "{A}" + ")" * 1000, "nested more than 20"),
        ("-" * 1000 + "{A}", "nested more than 20"),
        ("+".join(["{A}"] * 300), "more than 500"),
        ("{A}" + " " * 5000, "longer than 4000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_with_its_tag(text, message):
    with pytest.raises(InputError, match=f"tags.X: .*{message}"):
        plant(X=text)


def test_circles_are_refused_and_a_long_chain_is_put_in_order():
    with pytest.raises(InputError, match="circle: 'X' reads 'X'"):
        plant(X="{X} + 1")
    with pytest.raises(InputError, match=r"circle: '.' reads '.', which reads '.', which reads"):
        plant(X="{Y}", Y="{Z}", Z="{X}")
    chain = plant(**{f"C{n}": f"{{C{n + 1}}} + {{C{n + 1}}}" for n in range(1500)})
    assert list(chain.formulas) == [f"C{n}" for n in reversed(range(1500))]
    assert chain.source_tags[-1] == "C1500" and "C0" not in chain.source_tags


def test_settings_of_readings_are_refused_beside_a_formula():
    with pytest.raises(InputError, match="max_hold_s does not apply"):
        parse_plant(plant_text("[tags]\nX = { formula = '{A}', max_hold_s = 60 }"))
