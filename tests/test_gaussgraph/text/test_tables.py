"""Tables of a band, as people and programs save them."""

import numpy as np
import pytest

import gaussgraph as gg


@pytest.mark.parametrize(
    "text",
    [
        "energy,dos\n-1.5,0.1\n0,0.25\n2,0\n",
        "Band of run 2\n\nE;rho\n2;0\n0;0,25\n−1,5;0,1\n;\n",
        "# comment\n-1.5D+00\t1.0d-1\n 0.0\t0.25 ! centre\n2\t0",
        "3 0.7\n-1.5 0.1\n0 0.25\n2 0\n",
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


def table(tmp_path, text, *modes, **options):
    (tmp_path / "t").write_text(text, "utf-8")
    return gg.Tabulated(*modes or "c", file=tmp_path / "t", **options).settings


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("-2.0 0.25-100", (-2, 0.25e-100)),
        ("-0.2+001 0.25+100", (-2, 0.25e100)),
        ("-2.Q0 .25q-0001", (-2, 0.025)),
        ("-0.2E 01 0.25D-01", (-2, 0.025)),
        ("-2.00000-0.00000", (-2, 0)),
        ("-2.0E+00+2.5E-01", (-2, 0.25)),
        ("2*0.5", (0.5, 0.5)),
        ("(-2.0,0.25)", (-2, 0.25)),
    ],
)
def test_fortrans_number_forms(tmp_path, row, expected):
    found = table(tmp_path, f"{row}\n1.0 1.0\n2.0 1.0\n")
    assert (found["energies"][0], found["density"][0]) == expected


ESPRESSO = """#  E (eV)   dosup(E)     dosdw(E)   Int dos(E) EFermi =    5.000 eV
   4.000  0.1000E+00  0.2000E+00  0.0000E+00
   5.000  0.3000E+00  0.4000E+00  0.5000E+00
   7.000  0.0000E+00 -0.1000E-15  0.1000E+01
"""
DMFT = "# omega ReDelta ImDelta\n-1 0.3 -0.314159265358979\n0 nan -0.942477796076938\n2 0.1 0\n"
VASP = "2 2 1 0\n0.1 0.2 0.2 0.2 0.5\n1.0E-004\nCAR\nFe\n2 -1 3 0 1\n"
VASP += "-1 .1 .2 0 0\n0 .3 .4 1 1\n2 0 0 2 2\n2 -1 3 0 1\n"
UP, DOWN = (0.1, 0.3, 0), (0.2, 0.4, 0)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (ESPRESSO, {"column": 3, "fermi_level": 5}, DOWN),
        (ESPRESSO, {"column": "dosdw(E)", "fermi_level": 5}, DOWN),
        (ESPRESSO, {"column": ["DOSup", "dosdw"], "fermi_level": 5}, (UP, DOWN)),
        (DMFT, {"column": "ImDelta", "holds": "Im"}, UP),
        (
            "-1 (0.3,0.314159265358979)\n0 (0,.942477796076938)\n2 (1,0)",
            {"column": 3, "holds": "−Im"},
            UP,
        ),
        (VASP, {"column": [2, 3], "lines": (7, 9)}, (UP, DOWN)),
        ("-1 .1 -.2\n0 .3 -.4\n2 0 0", {"column": [2, 3], "holds": ["dos", "-dos"]}, (UP, DOWN)),
        (",E,,up\n0,-1,,0.1\n1,0,,0.3\n2,2,,0", {"column": 4, "energy_column": "E"}, UP),
        ("ρ↑;ρ↓;ω\n0,1;0,2;-1\n0,3;0,4;0\n0;0;2", {"column": "ρ↓", "energy_column": 3}, DOWN),
    ],
)
def test_columns_as_dft_and_dmft_codes_write_them(tmp_path, text, options, expected):
    found = table(tmp_path, text, "up", "dn", **options)
    assert found["energies"] == (-1, 0, 2)
    assert np.array(found["density"]) == pytest.approx(np.array(expected), abs=1e-15)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ESPRESSO, {}, "4 columns.*column=.*header"),
        (ESPRESSO, {"column": 0}, "columns 1 to 4"),
        (ESPRESSO, {"column": 1}, "is the energy"),
        (ESPRESSO, {"column": "dosdn"}, "Did you mean dosdw"),
        (ESPRESSO, {"column": [2, 3, 4]}, "one for each"),
        (ESPRESSO + "8.0 0.1 0.2\n", {"column": 2}, "line 5.*first row has 4"),
        (ESPRESSO + "8.0 ******* 0.2 1.0\n", {"column": 2}, "line 5.*too wide"),
        (DMFT, {"column": 3}, "imaginary part.*holds="),
        (DMFT, {"column": 3, "holds": "-Im"}, "positive.*holds="),
        (DMFT, {"column": 2}, "line 3"),
        (VASP, {"column": 2}, "lines="),
        (VASP, {"column": 2, "lines": (7, 99)}, "between 1 and"),
        ("0 1 2\n1 1 2", {"column": "up"}, "no header"),
        ("E up up\n0 1 2\n1 1 2", {"column": "up"}, "columns 2, 3 fit"),
        (",E,up\n0,-1,0.1\n1,0,0.3", {"column": "up"}, "energy_column="),
        ("0 1\n1 -0.001\n2 1", {}, "If that is noise"),
    ],
)
def test_unclear_columns_are_refused(tmp_path, text, options, message):
    with pytest.raises(gg.GaussGraphError, match=message):
        table(tmp_path, text, "up", "dn", **options)


def test_a_model_file_chooses_columns_too(tmp_path):
    (tmp_path / "dos").write_text(ESPRESSO)
    (tmp_path / "m.toml").write_text(
        'fermions = ["up", "dn"]\nhamiltonian = "0"\n[leads.Fe]\nkind = "tabulated"\n'
        'modes = ["up", "dn"]\nfile = "dos"\ncolumn = ["dosup", 3]\nfermi_level = 5\n'
        'energy_column = 1\nlines = [1, 4]\nholds = "dos"'
    )
    model = gg.load(tmp_path / "m.toml")
    assert [gg.ldos(model, a, 0) for a in ("up", "dn")] == pytest.approx([0.3, 0.4])


def test_two_curves_are_refused_but_a_refinement_is_merged():
    coarse, fine = np.linspace(-1, 1, 21), np.linspace(-0.555, 0.555, 12)
    x = np.concatenate([coarse, fine])
    assert len(gg.Tabulated("c", energies=x, density=1 - x**2).settings["energies"]) == 33
    with pytest.raises(gg.ModelError, match=r"two curves.*lines="):
        gg.Tabulated("c", energies=x, density=np.concatenate([1 - coarse**2, fine**2]))


ODD = 2 * np.arange(200) + 1.0


def semicircle_on_the_imaginary_axis(w):
    return (w - np.sign(w) * np.sqrt(w**2 + 4)) / 2


@pytest.mark.parametrize("unit", [1e-22, 1, 1e10])
@pytest.mark.parametrize(
    ("w", "sign", "holds"),
    [
        (np.round(ODD * np.pi / 100, 4), 1, "Im"),
        (ODD * np.pi / 2000, -1, "-Im"),
        (ODD[1:] * 0.3, -1, None),
        (-ODD, -1, "Im"),
        (ODD[np.r_[:6, 8, 12, 20, 50, 199]], 1, "Im"),
        (np.geomspace(0.01, 500, 40), 1, "-dos"),
        (np.arange(1.0, 300), -1, "dos"),
    ],
)
def test_a_table_on_matsubara_frequencies_warns_once(w, sign, holds, unit):
    noise = 1 + 0.03 * np.random.default_rng(0).normal(size=len(w))
    values = sign * semicircle_on_the_imaginary_axis(w) * noise / unit
    with pytest.warns(gg.InputWarning, match="Matsubara") as caught:
        lead = gg.Tabulated("a", "b", energies=w * unit, density=[values, 2 * values], holds=holds)
        gg.green(gg.Model(0, {"bath": lead}), "a")
    assert len(caught) == 1


def test_matsubara_frequencies_of_both_signs_are_named_in_the_error():
    w = np.r_[-ODD[::-1], ODD]
    with pytest.raises(gg.ModelError, match="Matsubara"):
        gg.Tabulated("c", energies=w, density=semicircle_on_the_imaginary_axis(w), holds="Im")


@pytest.mark.parametrize("title", ["# iw_n ImG", "w_n,G", "# on Matsubara frequencies", "iω Δ"])
def test_a_title_may_give_the_imaginary_axis_away(tmp_path, title):
    with pytest.warns(gg.InputWarning, match="Matsubara"):
        table(tmp_path, f"{title}\n0 -1\n1 -0.5\n2 -0.2", holds="Im")
    assert table(tmp_path, f"{title}\n-1 -1\n1 -0.5\n2 -0.2", holds="Im")["energies"] == (-1, 1, 2)


@pytest.mark.parametrize(
    ("x", "rho", "holds"),
    [
        (ODD / 400, lambda x: np.sqrt(x * (1 - x)), "-Im"),
        (ODD / 400, lambda x: 1 / np.sqrt(x), "dos"),
        (ODD / 400, np.sqrt, "dos"),
        (ODD / 400, np.ones_like, "dos"),
        (ODD / 40, lambda x: 1 / (1 + x**2), "-Im"),
        (np.linspace(-9, 9, 100), lambda x: 1 / np.hypot(1, x), "-Im"),
        (np.linspace(5, 6, 100), lambda x: 1 / x, "dos"),
    ],
)
def test_real_bands_on_similar_grids_do_not_warn(x, rho, holds):
    lead = gg.Tabulated("c", energies=x, density=rho(x), holds=holds)
    assert lead.settings["energies"] == tuple(x)


@pytest.mark.parametrize("unit", [1e-22, 1])
@pytest.mark.parametrize("levels", [[0], np.linspace(-1, 1, 50)], ids=["level", "band"])
def test_the_dips_of_smearing_are_clipped_with_a_warning(levels, unit):
    x = np.linspace(-2, 2, 201)
    y = (x[:, None] - levels) / 0.1
    rho = ((1.5 - y**2) * np.exp(-(y**2))).mean(axis=1) / unit
    with pytest.warns(gg.InputWarning, match="set to zero"):
        lead = gg.Tabulated("c", energies=x * unit, density=-rho, holds="-dos")
    assert lead.settings["density"] == tuple(np.maximum(rho, 0))


@pytest.mark.parametrize("rho", [[0, 1, 0.4, -0.2, 0], [1, 0.1, *[-0.03] * 9], [0, 0, 0]])
def test_a_table_that_is_really_negative_is_an_error(rho):
    with pytest.raises(gg.ModelError, match="positive"):
        gg.Tabulated("c", energies=np.arange(len(rho)), density=rho)
