"""Tables of a band, as people and programs save them."""

import pytest

import gaussgraph as gg


@pytest.mark.parametrize(
    "text",
    [
        "energy,dos\n-1.5,0.1\n0,0.25\n2,0\n",
        "Band of run 2\n\nE;rho\n2;0\n0;0,25\n−1,5;0,1\n;\n",
        "# comment\n-1.5D+00\t1.0d-1\n 0.0\t0.25 ! centre\n2\t0",
        "3\n  -1,5   0,1\n0 0,25\n2 0\n",
        '"E","rho"\n"-1,5","0,1"\n"0","0,25"\n"2","0"',
        "Run 2\nDOS energy\n0.1 -１.５\n0.25 0\n0 2",
        "-1.5, 0.1,\r\n0, .25,\r\n2, 0,\r\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "t").write_bytes(text.encode(encoding))
    assert gg.Tabulated("c", file=tmp_path / "t") == gg.Tabulated(
        "c", energies=[-1.5, 0, 2], density=[0.1, 0.25, 0]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-1,5,0,1\n0,0,0,25", "line 1.*4 columns"),
        ("1.000;0,5\n2.000;0,1", "thousands"),
        ("0 1\n1 n/a\n2 1", "line 2"),
        ("0 n/a\n1 1\n2 1", "line 1"),
        ("E,rho\n(1.5),0.1\n1,1\n2,1", "line 2"),
        ("E,rho\n,0.1\n1,1\n2,1", "line 2"),
        ("E;rho\n#DIV/0!;1\n1;1\n2;1", "line 2"),
        ("0 1\n0 2\n1 1", "twice"),
        ("0 -1\n1 -1", "positive"),
        ("title", "two or more rows"),
    ],
)
def test_ambiguous_tables_name_the_cause(tmp_path, text, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(gg.GaussGraphError, match=message):
        gg.Tabulated("c", file=tmp_path / "t")
