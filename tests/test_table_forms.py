"""Tables as real programs and people write them, and tables with a fault. `test_drawn_tables.py` draws many more."""

import math
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import ROOT, quick

import islandopt
from islandopt import Choice, Command, UsageError
from islandopt.cli import main
from islandopt.evaluation.programs import printed
from islandopt.evaluation.programs.measurements import Measurements
from islandopt.evaluation.programs.outputs import Output
from islandopt.evaluation.programs.tables import Unreadable


@pytest.fixture
def output(tmp_path):
    def read(text, column, **keys):
        (tmp_path / "out").write_bytes(text.encode())
        return Output.of("v", {"column": column, **keys}).read(tmp_path / "out")

    return read


@pytest.fixture
def data(tmp_path):
    def read(text, column="flow", **keys):
        (tmp_path / "data").write_bytes(text.encode())
        given = {"file": "data", "column": column, **keys}
        return Measurements.of("v", given, tmp_path, {"v": Output(column=2, x=(1,))})

    return read


ROWS = "node s\n1 120\n2 900\n"
ORDINARY = {
    "R with tabs": ('"node"\t"s"\t"u"\n"1"\t101\t120\t0.1\n"2"\t102\t900\t0.2\n', "s"),
    "R with spaces": ('"node" "s"\n"1" 101 120\n"2" 102 900\n', "s"),
    "R's write.csv": ('"","node","s"\n"1",101,120\n"2",102,900\n', "s"),
    "R's print": ("  node   s\n1  101 120\n2  102 900\n", "s"),
    "quoted labels": ('"part","s"\n"a, left",120\n"b",900\n', "s"),
    "a mark and a tab": ("#\tTime\ts\tu\n1\t120\t3\n2\t900\t4\n", "s"),
    "tabs that align": ("iteration\tforce\ts\n1\t\t7\t120\n2\t\t8\t900\n", "s"),
    "tabs that indent": ("\t1\t120\n\t2\t900\n", 2),
    "OpenFOAM": ("# Force\n# CofR : (0 0 0)\n#\n# Time  \tf_x s\tm_x\n1    \t5 120\t7\n2    \t6 900\t8\n", "s"),
    "OpenFOAM's vectors": ("# Time forces\n1\t((120 2 3) (4 5 6))\n2\t((900 8 9) (1 1 1))\n", 2),
    "gnuplot": ("\n# Curve 0 of 1, 2 points\n# x y type\n-10  120  i\n 0  900  o\n\n", "y"),
    "a grid": ("+---+-----+\n| n | s   |\n+===+=====+\n| 1 | 120 |\n+---+-----+\n| 2 | 900 |\n+---+-----+\n", "s"),
    "a unit without a space": ("node stress(MPa)\n1 120\n2 900\n", "stress"),
    "a name with a space": ("node  von Mises  u\n1 120 3\n2 900 4\n", "von Mises"),
    "dashes for units": ("n,s\n-,-\n1,120\n2,900\n", "s"),
    "labels and a total": ("part   s\nleft wing   120\ntail   900\nTotal  1020\n", "s"),
    "labels in a grid": ("part s\n----\nwing 120\n----\ntail 900\n----\n", "s"),
    "labels that count on below a rule": ("part s\nB9 120\n----\nB10 900\n", "s"),
    "labels that sound like a footer": ("patch s\nmean_line 120\nwall 900\n", "s"),
    "labels and a log": ("part s\nwing 120\ntail 900\nWrote it to disk\ntime: 3\n", "s"),
    "a total with no label": ("n,s\n1,120\n2,900\n,1020\n", "s"),
    "banners": ("*********\nn s\n*********\n1 120\n2 900\n*************\n", "s"),
    "the number of rows": ("2\n1 120\n2 900\n", 2),
    "settings above": ("nodes: 25\nelements: 30\n\n" + ROWS, 2),
    "the name above": ("output s\n\nComputing s\n" + ROWS, "s"),
    "the name below": (ROWS + "max s 900\n2 warnings\n12 iterations in 0.3 s\n", "s"),
    "a tally below": (ROWS + "25 steps\n", "s"),
    "a sentence below": (ROWS + "Solved 2 nodes in 3 iterations, 0.3 s\n", "s"),
    "one column, and another below": ("s\n120\n900\n\nmass\n3\n", "s"),
    "pages with carriage control": (
        "".join(f"1 JOB PAGE {n}\n0 CASE 1\n n s\n {n} {s}\n" for n, s in [(1, 120), (2, 900)]),
        "s",
    ),
    "another table below": (ROWS + "node u\n1 0.1\n2 0.2\n", "s"),
    "a remark in a row": ("1 120\n2 900 <-- max\n", 2),
    "double spacing": ("0.1 120\n\n0.2 900\n\n", 2),
    "a semicolon in a text": ("1,120,a;b,7\n2,900,c,8\n", 2),
    "CR CR LF": ("node,s\r\r\n1,120\r\r\n2,900\r\r\n", "s"),
    "NASTRAN's exponent": ("1 1.2+2\n2 9.+2\n", 2),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_table(output, name):
    assert output(*ORDINARY[name]).values.tolist() == [120, 900]


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1,234.5", 1234.5), ("-nan(ind)", math.nan), ("1.#INF00", math.inf), ("-1.#IND", math.nan), ("0.5-103", 5e-104)],
)
def test_an_unusual_number_does_not_end_the_table(output, cell, value):
    np.testing.assert_array_equal(output(f"1 2.5\n2 {cell}\n3 7.5\n", 2).values, [2.5, value, 7.5])


@pytest.mark.parametrize(
    ("before", "line", "after", "column"),
    [
        ("    1  100.00\n", "    212345.67", "    3  150.00\n", 2),
        ("1   10.00  100.00\n", "2   30.0012345.67", "", 3),
        ("    1  100.00\n", "    2********", "", 2),
        ("", "   0.000********", "   0.500  200.00\n", 2),
        ("  1.00  2.00\n", "************", "", 2),
        ("", "*****", "120.0\n", 1),
        ("     1  100.00\n", "0    2  900.00", "     3  200.00\n", 2),
        ("1 200\n", "2 12,345", "3 100\n", 2),
        ("1 100\n", "2 900.0*", "", 2),
        ("1 100\n", "2 1.5-4", "", 2),
        ("1 100\n", "2 1.2 k", "", 2),
        ("n s\n1 100\n", "2 diverged", "", "s"),
        ("", "1 diverged", "2 5\n3 4\n", 2),
        ("1 120\n", "WARNING 2 900", "", 2),
        ("A 120\n", "B900.00", "", 2),
        ("", "A 900*", "B 120\n", 2),
        ("n s\n1 5\n2 6\nWARNING: slow\n", "3 900", "", "s"),
        ("n s\n1 5\n2 6\n\f\nn s\n", "3900.0", "", "s"),
        ("# t s\n", "0 1 2.5", "1 2 3.5\n", "s"),
        ("", "t s s", "1 2 3\n", "s"),
        ("", "10,5", "20,5\n", 1),
        ("output s\nload 4000\nsteps 10\n\nnode u s\n", "1 0.1 120", "2 0.2 900\n", "s"),
        ("node s\n\n", "mass 0.3", "", "s"),
        ("node s\n", "mass 0.3", "", 2),
    ],
)
def test_a_doubtful_line_is_shown(output, before, line, after, column):
    with pytest.raises(Unreadable) as caught:
        output(f"{before}{line}\n{after}", column)
    assert f"line {before.count(chr(10)) + 1}:" in str(caught.value) and f"`{line.strip()}`" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("node s\nElapsed 0.3\n", {"column": "s"}),
        ("node,s\nTotal,0\n", {"column": "s"}),
        ("stresses\n\nElapsed 0.3\n", {"column": 2, "after": "stresses"}),
        ("forces for set A and time 1\n\nstresses for set B and time 1\n\n1 2\n", {"column": 2, "after": "forces"}),
        (ROWS + "\nnode s\nElapsed 3\n", {"column": "s", "match": "last"}),
    ],
)
def test_an_empty_table_does_not_take_other_numbers(output, text, keys):
    with pytest.raises(Unreadable):
        output(text, **keys)


@pytest.mark.parametrize(
    ("rest", "keys", "expected"),
    [
        ("DISP\n1 0.1\n", {}, [5, 6]),
        ("\nFORCES\nn s\n1 0.1\n", {}, [5, 6]),
        ("\nSTEP 2\nn s\n3 0.1\n", {}, [5, 6]),
        ("\f\npage 2\nn s\n3 7\n", {}, [5, 6, 7]),
        ("\nFORCES\nn s\n3 0.1\n", {}, None),
        ("\nFORCES\nn s\n3 0.1\n", {"until": "FORCES"}, [5, 6]),
        ("\nn s\n1 7\n", {}, None),
        ("WARNING: slow\n3 7\n", {}, None),
        ("WARNING: slow\n3 7\n", {"match": "all"}, [5, 6, 7]),
    ],
)
def test_rows_after_other_lines_are_joined_left_or_refused(output, rest, keys, expected):
    text, keys = "STEP 1\nn s\n1 5\n2 6\n" + rest, {"after": "STEP 1", **keys}
    if expected is None:
        with pytest.raises(Unreadable, match="more rows begin here"):
            output(text, 2, **keys)
    else:
        assert output(text, 2, **keys).values.tolist() == expected


@pytest.mark.parametrize("column", ["DEFL", 4])
@pytest.mark.parametrize("above", ["", "    1     0.0    100.00  -50.0000\n"])
def test_stars_that_touch_a_number_are_called_an_overflow(output, above, column):
    with pytest.raises(Unreadable, match=r"overflowed its field.*125\.0\*"):
        output(f" ELEM       X    STRESS      DEFL\n{above}    2   125.0**********  -90.0000\n", column)


CALCULIX = """
 stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set EALL and time  0.1000000E+01

         1   1 -1.000000E+00  2.000000E+00  3.000000E+00  4.000000E+00  5.000000E+00  6.000000E+00
         1   2 -1.000000E+01  2.000000E+01  3.000000E+01  4.000000E+01  5.000000E+01  6.000000E+01

 forces (fx,fy,fz) for set F and time  0.1000000E+01

         1  1.000000E+00  2.000000E+00  3.000000E+00
         2  6.000000E+00  6.000000E+00  6.000000E+00

 total force (fx,fy,fz) for set F and time  0.1000000E+01

        7.000000E+00  8.000000E+00  9.000000E+00
"""


def test_names_that_a_title_lists_in_brackets(output):
    for name, value in {"sxx": -1, "syy": 2, "szz": 3, "sxy": 4, "sxz": 5, "syz": 6}.items():
        assert output(CALCULIX, name).values.tolist() == [value, 10 * value]
    for name, total in {"fx": 7, "fy": 8, "fz": 9}.items():
        assert output(CALCULIX, name, after="total force").value == total
        for keys in {}, {"after": "forces"}, {"match": "first"}, {"match": "all"}:  # The node's column has no name.
            with pytest.raises(Unreadable, match="give the columns by their numbers"):
                output(CALCULIX, name, **keys)


MEMBERS = "part mass s\n------\nB1 1.0 10.0\nB2 2.0 20.0\n------\n"


@pytest.mark.parametrize(
    ("rows", "footer"),
    [
        (MEMBERS, "Maximum 2.0 20.0"),
        (MEMBERS, "Limit 3.0 250.0"),
        (MEMBERS, "Größtwert 2.0 20.0\nKleinstwert 1.0 10.0\n------"),
        ("part s\n---\nwing 10\n---\ntail 20\n===\n", "Limit 250"),
        ("mass s\n1.0 10.0\n2.0 20.0\n------\n", "3.0 30.0"),
        ("mass s\n1.0 10.0\n2.0 20.0\n------\n", "1.5 15.0"),
        ("s\n10.0\n20.0\n------\n", "20.0"),
    ],
)
def test_a_line_below_a_closing_rule_is_not_taken_for_a_row(output, data, rows, footer):
    text, said = f"{rows}{footer}\n", f"line {rows.count(chr(10)) + 1}: it stands below a rule"
    for match in {}, {"match": "all"}:
        with pytest.raises(Unreadable, match=said):
            output(text, "s", **match)
    with pytest.raises(UsageError, match=said):
        data(text, "s")
    assert output(text, "s", until=f"^{footer.splitlines()[0]}").values.tolist()[0] == 10


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("part s\n---\nwing 5\n---\ntail 6\n---\nfin 7\n---\nnose 8\n", {}),
        ("part s\nB1 5\nB2 6\n---\nB3 7\nB4 8\n", {}),
        ("x s\n9 5\n2 6\n---\n4 7\n1 8\n", {}),
        ("n s\n1 5\n2 6\n3 7\n---\n4 8\n", {}),
        ("n s\n---\n1 5\n2 6\n3 7\n\f\nn s\n---\n9 8\n", {}),
        ("part s\n---\nwing 5\ntail 6\n\f\npart s\n---\nfin 7\nnose 8\n", {"match": "all"}),
    ],
)
def test_rows_go_on_below_rules(output, text, keys):
    assert output(text, "s", **keys).values.tolist() == [5, 6, 7, 8]


def test_a_line_end_may_be_cut_by_the_window(output, monkeypatch):
    for size in range(1, 9):
        monkeypatch.setattr(printed, "_LINES_WINDOW", size)
        assert output("7\r\r\n5\r\r\n6\r\r\n", 1).values.tolist() == [7, 5, 6]


def test_a_fault_far_down_a_long_table_is_found(output):
    rows = [f"{i} {i / 8}" for i in range(10_000)]
    assert output("\n".join(rows), 2, x=1).values.tolist() == [i / 8 for i in range(10_000)]
    rows[9000] += "*"
    with pytest.raises(Unreadable, match="line 9001"):
        output("\n".join(rows), 2)


FRAME = pd.DataFrame({"t": [0.5, 1, 12], "flow": [-3.25, 1e6, 0.125], "temp": [7, 8, 9]})
WRITERS = {
    "to_csv": lambda path: FRAME.to_csv(path),
    "to_csv with tabs": lambda path: FRAME.to_csv(path, sep="\t"),
    "to_csv in German": lambda path: FRAME.to_csv(path, sep=";", decimal=","),
    "to_string": lambda path: FRAME.to_string(path),
    "to_string, no index": lambda path: FRAME.to_string(path, index=False),
    "savetxt": lambda path: np.savetxt(path, FRAME, header="t flow temp", footer="3 rows"),
    "savetxt with commas": lambda path: np.savetxt(path, FRAME, delimiter=",", header="t flow temp"),
    "savetxt, commas above": lambda path: np.savetxt(path, FRAME, header="t, flow, temp"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_what_pandas_and_numpy_write(tmp_path, output, data, name):
    WRITERS[name](tmp_path / "saved")
    text = (tmp_path / "saved").read_text()
    for found in output(text, "flow", x="t"), data(text, x="t"):
        assert (found.values.tolist(), found.x.values.tolist()) == (FRAME.flow.tolist(), FRAME.t.tolist())


LONG = pd.DataFrame({"t": np.arange(2000) / 2, "y": np.arange(2000) + 0.5})
WIDE = pd.DataFrame(np.arange(120).reshape(3, 40)).add_prefix("c").to_string(max_cols=6)
SHORTENED = {
    "a frame": (str(LONG), "y"),
    "a frame, by number": (str(LONG), 3),
    "a frame with labels": (str(LONG.rename(index="B{}".format)), "y"),
    "a series": (str(LONG.y), 2),
    "an array": (str(LONG.to_numpy()).replace("[", " ").replace("]", " "), 2),
    "the first rows": ("1 5\n2 6\n\u2026", 2),
    "columns": (WIDE, 6),
}


@pytest.mark.parametrize("name", SHORTENED)
@pytest.mark.parametrize("keys", [{}, {"match": "all"}, {"match": "first"}], ids=str)
def test_a_table_that_was_shortened_for_printing_is_refused(output, name, keys):
    with pytest.raises(Unreadable, match="are left out"):
        output(*SHORTENED[name], **keys)


def test_dots_that_hide_nothing_that_is_asked_for(output):
    assert output(WIDE, "c39").values.tolist() == output(WIDE, -1).values.tolist() == [39, 79, 119]
    assert output("wing ... 5\ntail ... 6\n..........\n", 3).values.tolist() == [5, 6]


def test_the_pages_of_ngspice(tmp_path, output, program):
    """A capacitor charges as 1 - exp(-t / RC)."""
    circuit = "RC\nV1 in 0 1\nR1 in out 1k\nC1 out 0 1u\n.tran 20u 6m uic\n.print tran v(in) v(out)\n.end\n"
    (tmp_path / "rc.cir").write_text(circuit)
    text = subprocess.check_output([program("ngspice"), "-b", tmp_path / "rc.cir"], text=True)
    count = int(text.partition("No. of Data Rows :")[2].split()[0])
    assert text.count("Index") > 3
    for found in output(text, "v(out)", x="time"), output(text, 4, x=2, after="Transient Analysis"):
        assert len(found.values) == count
        np.testing.assert_allclose(found.values, 1 - np.exp(-1000 * found.x.values), atol=1e-3)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t (s) flow (l/s) temp (C)\n1 10.5 7\n2 20.5 8\n", {"x": "t"}),
        ("t (s)  flow  temp\n1 10.5 7\n2 20.5 8\n", {"x": "t"}),
        (",t,flow,temp\n0,1,10.5,7\n1,2,20.5,8\n", {"column": 3, "x": "t"}),
        ("id,t,flow\nA,1,10.5\n#B,2,99\nC,3,20.5\n", {"x": "t"}),
        ("# t in s, flow in l/s\nt,flow\n# calibrated, twice\n1,10.5\n2,20.5\n", {"x": "t"}),
        ("1 10.5\n# a, b, c\n# d, e\n2 20.5\n", {"column": 2, "x": 1}),
        ("flow\n10,5\n20,5\n", {}),
        ("flow\n10,5\n20,5\n", {"column": 1}),
        ("t,flow\nTime,Flow rate\n1,10.5\nDay 2\n2,20.5\nMean,15.5\n\nSource: lab 3, 2024\n", {"x": "t"}),
        ('t,"flow\n(l/s)",note\n1,10.5,"a\nb"\n2,20.5,c\n', {"x": "t"}),
        ("id,flow\n1,10.5\nextra,20.5\n", {}),
    ],
)
def test_ordinary_data(data, text, keys):
    assert data(text, **keys).values.tolist() == [10.5, 20.5]


@pytest.mark.parametrize("gap", ["NaN", "", "#N/A"])
def test_a_gap_in_the_first_row_keeps_the_others_in_their_places(data, gap):
    found = data(f"t,flow\n1,{gap}\n2,20.5\n3,30.5\n")
    assert (found.rows.tolist(), found.length) == ([1, 2], 3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,flow\n1,10,5\n2,20,5\n", "line 2: .*decimal commas"),
        ("t flow\n1 ****\n2 3\n", "line 2: flow is '\\*"),
        ("t,flow\nstart,2\n2,3\n", "line 2: its x is 'start'"),
        ("t,flow\n1,2\n2,3\n\nt,temp\n1,30\n", "line 5: it stands between rows"),
        ("t,flow\n08:00,1\n16:00,2\n08:00,3\n", "08:00 follows 16:00"),
        ("t,flow\n08:00,1\n08:00,2\n", "08:00 follows 08:00"),
    ],
)
def test_doubtful_data(data, text, said):
    with pytest.raises(UsageError, match=said):
        data(text, x="t")


@pytest.mark.parametrize("delimiter", " ,")
def test_a_file_without_a_header_is_said_to_have_none(tmp_path, data, delimiter):
    np.savetxt(tmp_path / "saved", FRAME, delimiter=delimiter)
    with pytest.raises(UsageError, match=r"has no header.*by their numbers"):
        data((tmp_path / "saved").read_text(), x="t")
    with pytest.raises(UsageError, match="has no header; add a first line"):
        islandopt.Optimizer({"t": (0, 20)}, known=tmp_path / "saved")


def test_readings_twice_a_day_pass_midnight(data):
    assert (data("t,flow\n08:00,1\n20:00,2\n08:00,3\n", x="t").x.values / 3600).tolist() == [8, 20, 32]


@pytest.mark.parametrize(
    "text",
    [
        "# colour t fun\n#f00 1 5\nblue 2 3\n# blue 9 0\n",
        "name,colour,t,fun\nfirst,#f00,1,5\nmean,blue,2,3\n",
        "colour,t (mm),fun\n-,mm,kg\n#f00,1,5\nblue,2,3\n",
        ",t,colour,fun\n0,1,#f00,5\n#1,9,blue,0\n2,2,blue,3\nTotal,3,,8\n",
    ],
)
def test_a_known_table_has_the_same_reader(tmp_path, text):
    (tmp_path / "known").write_text(text)
    space = {"colour": Choice(["#f00", "blue"]), "t": (0, 9)}
    known = islandopt.Optimizer(space, known=tmp_path / "known").result.known
    assert known[["colour", "t", "fun"]].to_numpy().tolist() == [["#f00", 1, 5], ["blue", 2, 3]]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("#1,1,5\n#2,2,3\n", "2 of 2 rows are left out as comments, since they begin with #"),
        ("A,1,5\n#2,2,3\nB,3,4\n", "1 of 3 rows are left out as comments"),
        ("A,1,5\nB,2,3\nMean,1.5,4\n", "1 of 3 rows are left out as footers or notes; the first is line 4"),
        ("", "has no rows"),
        ("A,1,5\n# from 2024, rig 3\nB,2,3\n", None),
    ],
)
def test_known_rows_that_are_left_out_are_counted(tmp_path, caplog, rows, said):
    (tmp_path / "known").write_text("run,t,fun\n" + rows)
    islandopt.Optimizer({"t": (0, 9)}, known=tmp_path / "known")
    assert said in caplog.text if said else not caplog.text


def test_a_stress_that_fills_its_field_does_not_pass_the_limit():
    script = 'BEGIN {{ printf "%5d%8.2f\\n%5d%8.2f\\n", 1, 10, 2, 250 / {t} ^ 2 }}'
    command = Command(["awk", script], outputs={"s": {"column": 2}}, objective="t", constraints="max(s) <= 250")
    result = quick(command, {"t": (0.06, 2)}, x0={"t": 0.06}, max_evals=20, on_error="skip")
    assert result.x["t"] > 0.999 and "`269444.44`" in result.evaluations.error[0]


def test_a_row_without_a_value_fails_only_the_points_that_need_it():
    def run(objective):
        command = Command(["printf", "1 *****\\n2 3.5\\n"], outputs={"s": {"column": 2}}, objective=objective)
        return quick(command, {"t": (0, 1)}, max_evals=1)

    assert run("last(s)").fun == 3.5
    assert run("max(s)").evaluations.error[0].endswith("gave no value for s in line 1, `1 *****`")


def test_try_shows_the_lines_that_were_read(tmp_path, capsys):
    (tmp_path / "out").write_text("title\nt y\n0 0\n1 5\n\nt y\n2 9\nElapsed 0.3\n")
    (tmp_path / "data.csv").write_text("t,y\n0.5,2\n1.5,7\n")
    study = 'command = "cat out"\noutputs.y = { column = "y", x = "t" }\ndata.y = { file = "data.csv", x = "t" }\n'
    (tmp_path / "s.toml").write_text(study + "variables.a = [0, 1]\n")
    assert main(["run", str(tmp_path / "s.toml"), "--try"]) == 0
    outputs, data = capsys.readouterr().out.partition("Outputs")[2].split("Data")
    for part in "header: line 2, `t y`", "cell 2 of 2 in lines 3-4, 7", "ended by: line 8, `Elapsed 0.3`":
        assert part in outputs
    assert "in lines 2-3" in data and "ended by: the end of the file" in data


@pytest.mark.slow
def test_each_row_of_calculix_is_read(tmp_path, program):
    program("gmsh"), program("ccx")
    shutil.copytree(ROOT / "examples/bracket", here := tmp_path / "bracket")
    assert main(["run", str(here / "study.toml"), "--out", str(here / "run"), "--max-evals", "1"]) in (0, 1)
    path = next((here / "run/kept").glob("*/bracket.dat"))
    rows = [line.split() for line in path.read_text().splitlines() if line.strip()[:1].isdigit()]
    for title, width in ("displacements", 4), ("stresses", 8), ("total volume", 1):
        expected = [float(row[-1]) for row in rows if len(row) == width]
        assert Output.of("v", {"after": title, "column": -1}).read(path).values.tolist() == expected != []
