from hypothesis import given, settings
from hypothesis import strategies as st

from npqn.kernels._serial import numbers

NUMBER = r"[-+]?([0-9]{1,19}\.?[0-9]{0,12}|\.[0-9]{1,17})([eE][-+]?[0-9]{1,2})?"


@settings(max_examples=200)
@given(st.lists(st.from_regex(NUMBER, fullmatch=True), max_size=6))
def test_numbers_are_rounded_as_python_rounds_them(texts):
    assert numbers(" ".join(texts).encode(), 0).tolist() == list(map(float, texts))


@settings(max_examples=500)
@given(st.text("0129.e+- \t\n#\0x", max_size=9))
def test_it_takes_what_python_takes_and_no_more(text):
    lines = [line.partition("#")[0].split() for line in text.split("\n")]
    try:
        wanted = [float(field) for fields in lines for field in fields]
    except ValueError:
        wanted = [float("inf")]
    found = numbers(text.encode(), 2)
    if float("inf") in map(abs, wanted) or {*map(len, lines)} - {0, 2}:
        assert found is None
    else:
        assert found.tolist() == wanted
