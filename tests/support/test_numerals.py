import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt.support.numerals import written


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (2.067768931023135e-06, "", "2.06776893102313e-06"),
        (0.1 + 0.2, "", "0.30000000000000004"),
        (2e-12, "", "2.0e-12"),
        (3, "", "3"),
        (-12345.0, "8.2e", "-1.2e+04"),
        (12345.0, "10.2e", "  1.23e+04"),
        (1234.5, "8.4f", "1234.500"),
        (1234567.8, "8.4f", "1234568."),
        (1 / 3, "8", "0.333333"),
        (12345678.9, "8", "1.2346e7"),
        (1234567.8, "8", "1234568."),
        (-1.23456789e-7, "<8", "-1.23e-7"),
        (2e-12, "<8", "2.0e-12 "),
        (1234.56789, ".4f", "1234.5679"),
    ],
)
def test_a_number_gives_up_digits_to_fit_its_field(value, spec, text):
    assert written(value, spec) == text


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_by_default_a_number_has_a_point_and_at_most_20_characters(value):
    text = written(value, "")
    assert len(text) <= 20 and "." in text and float(text) == pytest.approx(value, rel=1e-12, abs=0)
    assert float(text) == value or len(repr(value)) > 20


@given(st.floats(-9e5, 9e5), st.sampled_from(["8", "8.2e", "8.4f", "8.5g", "<8.3E", "+08.3f"]))
def test_a_written_value_fits_and_is_written_again_unchanged(value, spec):
    text = written(value, spec)
    assert len(text) == 8 and float(written(float(text), spec)) == float(text)
