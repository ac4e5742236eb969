import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathing import tables
from breathing.errors import Refusal


def column(text, index=1):
    return tables.read_numbers(tables.split_rows(text, "it")[1:], index, "it")


@given(
    st.lists(st.integers(-9999, 9999), min_size=3, max_size=30),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", "."), ("  ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_usual_way_of_saving_gives_the_same_numbers(thousandths, marks, encoding, newline):
    separator, decimal = marks
    lines = [
        f"{row / 100:.2f}{separator}{value / 1000:.3f}".replace(".", decimal) for row, value in enumerate(thousandths)
    ]
    text = tables.decode(newline.join([f"durée{separator}v", *lines]).encode(encoding), "it")
    assert column(text) == [value / 1000 for value in thousandths]


@pytest.mark.parametrize("cells", [("950", "1,250"), ("950", "1.250"), ("950,0", "1.250,0"), ("950", "1 250")])
def test_thousands_marks_are_not_decimal_marks(cells):
    assert column("t;v\n0;{}\n1;{}".format(*cells)) == [950, 1250]


def test_clock_times_become_seconds():
    assert column("t,v\n01:02:03.5,1\n1:02:04,2", 0) == [3723.5, 3724]


def test_a_broken_number_is_named_with_its_line():
    with pytest.raises(Refusal, match=r"Line 4 .*1\.2x"):
        column("t,v\n0,1\n\n1,1.2x")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04", "workbook"),
        (b"1,2\n" * 300_001, "rows"),
        (b"x" * 20_000_001, "larger"),
        (b"1," * 300, "columns"),
    ],
    ids=["workbook", "rows", "bytes", "columns"],
)
def test_limits(content, cause):
    with pytest.raises(Refusal, match=cause):
        tables.split_rows(tables.decode(content, "it"), "it")


def test_a_stray_letter_does_not_spoil_a_utf8_file():
    assert (
        tables.decode("Zoë Müller, Seán Núñez, ".encode() + "Chloé".encode("cp1252"), "")
        == "Zoë Müller, Seán Núñez, Chloé"
    )


def test_units_typed_in_every_cell_go_to_the_heading():
    rows = tables.with_units_in_headings(tables.split_rows("t,v\n0 ms,0 mL\n10 ms,5.5 mL\n20 ms,9 mL", ""))
    assert [row.cells for row in rows] == [["t (ms)", "v (mL)"], ["0", "0"], ["10", "5.5"], ["20", "9"]]
