import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmtorch import InputError
from swarmtorch.storage.tables import read_columns

NAMES = ("x", "y", "vx", "vy")
FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(
    rows=st.lists(st.lists(FINITE, min_size=4, max_size=4), min_size=1, max_size=4),
    order=st.permutations(range(5)),
    style=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (", ", "."), ("   ", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Étourneaux, run 3; x and y in m\n", "# tracked\n\n"]),
    case=st.sampled_from([str.lower, str.upper, '"{}"'.format]),
)
def test_every_way_of_saving_gives_the_same_numbers(
    tmp_path_factory, rows, order, style, encoding, ending, title, case
):
    separator, mark = style
    table = [[case(name) for name in (*NAMES, "bird")]]
    table += [[*(repr(value).replace(".", mark) for value in row), "Zoé"] for row in rows]
    text = title + "".join(separator.join(line[k] for k in order) + ending for line in table)
    path = tmp_path_factory.mktemp("tables") / "tracks.csv"
    path.write_bytes(text.encode(encoding))
    assert read_columns(path, NAMES) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\nx,y,vx\n1,2,3", "line 2: the header has no column vy"),
        ("x,y,vx,vy\n1,2,3,4\n\n1,,3,4", "line 4: the value of y is missing"),
        ("x,y,vx,vy\n1,2,3", "line 2: the value of vy is missing"),
        ("x,y,vx,vy,id\n1,2,3,4", "line 2: only 4 values"),
        ("x,y,vx,vy\n1,2,NaN,4", "line 2: vx is 'NaN'"),
        ("x,y,vx,vy\n#N/A,2,3,4", "line 2: x is '#N/A'"),
        ("x,y,vx,vy\n1,5,2,5,3,5,4,5", "decimal commas"),
        ("x;y;vx;vy\n1,234;2.5;3;4", "ambiguous"),
        ("x,X,y,vx,vy\n1,1,2,3,4", "two columns are called x"),
        ("x,y,vx,vy\n", "no rows"),
    ],
)
def test_a_flaw_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "tracks.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_columns(tmp_path / "tracks.csv", NAMES)
