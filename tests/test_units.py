import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentqdc import InputError, load_hardware
from agentqdc.files import write_whole
from agentqdc.hardware.loading import parse_overrides
from agentqdc.hardware.spec import FIELDS
from agentqdc.units import quantity


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        *((f"135{unit}", "time", 135e-6) for unit in (" us", "US", " \u00b5s", " \u03bcs", "\u00a0\u039cS")),
        ("6%", "probability", 0.06),
        (" 1E-3 ", "probability", 1e-3),
        ("10 KM", "length", 1e4),
        ("2 mhz", "rate", 2e6),
        ("55 mHz", "rate", 0.055),
    ],
)
def test_quantities(text, dimension, value):
    assert quantity(text, dimension) == value


@pytest.mark.parametrize(
    ("value", "dimension", "message"),
    [
        (1.5, "probability", "between 0 and 1"),
        (math.nan, "time", "not a finite"),
        ("-1 ms", "time", "negative"),
        ("5 km", "time", "a length, not a time"),
        ("0,94", "probability", "decimal point"),
        ("3 parsecs", "length", "unknown unit"),
        (True, "rate", "not a rate"),
    ],
)
def test_wrong_quantities(value, dimension, message):
    with pytest.raises(InputError, match=message):
        quantity(value, dimension)


TEXT = st.text(max_size=8) | st.from_regex(r"[-+]?\d{0,3}\.?\d{0,3}(e[-+]?\d{1,4})? ?(us|Hz|km|%|)", fullmatch=True)


@given(TEXT | st.floats() | st.integers() | st.none(), st.sampled_from(["time", "rate", "length", "probability"]))
def test_any_quantity_is_read_or_refused(value, dimension):
    try:
        assert 0 <= quantity(value, dimension) < math.inf
    except InputError as error:
        assert repr(value) in str(error)


@given(
    st.sampled_from(list(FIELDS)) | st.text(max_size=5), TEXT | st.sampled_from(["[", "[1]", "[[1],2]", "['a']", "inf"])
)
def test_any_override_is_read_or_refused(key, value):
    try:
        hardware = load_hardware("ideal", parse_overrides([f"{key}={value}"]))
    except InputError as error:
        assert str(error)
    else:
        assert hash(hardware) == hash(load_hardware("ideal", parse_overrides([f"{key}={value}"])))


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    (tmp_path / "taken").mkdir()
    for path in (tmp_path / "taken", "", tmp_path / "a\0b"):
        with pytest.raises(InputError, match="Cannot write"):
            write_whole(path, "text")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_a_fraction_is_a_number_unless_it_divides_by_zero():
    assert quantity("1/30", "rate") == 1 / 30
    assert quantity(" 1 / 4 ", "probability") == 0.25
    for text in ("1/0", "3/2", "1/2/3"):
        with pytest.raises(InputError):
            quantity(text, "probability")
