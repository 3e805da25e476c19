"""One matrix as text gives the same numbers however it was saved, or says why not."""

import io

import numpy as np
import pytest
from channel_files import draw, npy, read_all
from numpy.testing import assert_array_equal

from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.formats import contents
from offsetjax.datasets._reading.options import Reading

H = draw(3, 4) / 16 * np.array([1, -1, 1j, 2.0**-30])


def text(cell="{0.real!r}{0.imag:+}i", separator=",", h=H):
    return "".join(separator.join(cell.format(complex(x)) for x in row) + "\n" for row in h)


def savetxt(**options):
    np.savetxt(file := io.StringIO(), H, **options)
    return file.getvalue()


def each_line(template, lines):
    return "".join(template.format(i, line) + "\n" for i, line in enumerate(lines.splitlines()))


def indexed(*index):
    return "".join(f"{i},{line}\n" for i, line in zip(index, text("{0}").split(), strict=True))


def parts(header, **options):
    np.savetxt(file := io.StringIO(), H.view(float), header=header, **options)
    return file.getvalue()


HEADS = [f"{part}{antenna}" for antenna in range(4) for part in ("re", "im")]
PLAIN, GERMAN = text(), text(separator=";").replace(".", ",")
SAVED = {
    "writematrix": PLAIN,
    "savetxt": savetxt(),
    "savetxt with commas": savetxt(delimiter=",", header="H, at 3.5 GHz"),
    "savetxt with a width": savetxt(fmt="%60.50f"),
    "savetxt with a width and signs": savetxt(fmt="%+60.50f"),
    "savetxt, padded on the right": savetxt(fmt="%-60.50f"),
    "savetxt, padded, with commas": savetxt(fmt="%-60.50f", delimiter=","),
    "savetxt with room for a sign": savetxt(fmt="% .18e"),
    "savetxt with heads": parts(" ".join(HEADS)),
    "savetxt with heads and commas": parts("At 3.5 GHz\n" + ", ".join(HEADS), delimiter=","),
    "savetxt with commas in its heads alone": parts(",".join(HEADS)),
    "full-width brackets": savetxt().replace("(", "\uff08", 4).replace(")", "\uff09", 4),
    "older savetxt": text(" ({0.real!r}+{0.imag!r}j)", " "),
    "julia": text("{0.real!r} + {0.imag!r}im", "\t").replace("+ -", "- "),
    "as MATLAB displays it": text("  {0.real!r} + {0.imag!r}i", " ").replace("+ -", "- "),
    "space before the imaginary part": text("{0.real!r} {0.imag:+}i", "   "),
    "pairs, as C++ prints them": text("({0.real!r},{0.imag!r})", " "),
    "tabs": text(separator="\t"),
    "bars": text(separator=" | "),
    "quoted": text('"{0.real!r}{0.imag:+}i"', ", "),
    "as formulas": text("={0.real!r}{0.imag:+}i"),
    "capitals and a typographic minus": PLAIN.upper().replace("-", "\u2212"),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": text('"{0.real!r}{0.imag:+}i"', "|")
    .replace(".", ",")
    .replace("|", ","),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Channel at 3.5 GHz, run 2\n\n" + PLAIN,
    "padded title and rows": "Kanal f\u00fcr 3,5 GHz;;;;\n;;;;\n"
    + GERMAN.replace("\n", ";\n;;;;\n"),
    "a margin": each_line(",{1}", PLAIN),
    "heads": "Var1,Var2,Var3,Var4\n" + PLAIN,
    "pandas": ",0,1,2,3\n" + each_line("{0},{1}", text("{0}")),
    "pandas, some of its rows": ",0,1,2,3\n" + indexed(4, 7, 9),
    "pandas, an index of floats": ",a,b,c,d\n" + indexed(0.5, 1.5, 2.5),
    "pandas, an index of dates": "day,0,1,2,3\n" + indexed(*(f"2024-05-0{i}" for i in "123")),
    "pandas, two levels": "drop,user,0,1,2,3\n" + indexed("0,0", "0,1", "1,0"),
    "pandas, read and saved again": ",Unnamed: 0,a,b,c,d\n" + indexed("0,4", "1,7", "2,9"),
    "pandas, a named index": "user,a,b,c,d\n" + indexed(9, -4, 9),
    "pandas without its heads": indexed(4, 7, 9),
    "pandas with spaces": " 0 1 2 3\n" + indexed(4, 7, 9).replace(",", " "),
    "pandas, some of its columns": ",8,9,12,13\n" + indexed(0, 1, 2),
    "pandas, some columns and no index": "-2,-1,1,2\n" + text("{0}"),
    "pandas, some columns and a named index": "user,8,9,12,13\n" + indexed(4, 7, 9),
    "pandas without its index": "0,1,2,3\n" + text("{0}"),
    "named rows": "who,a,b,c,d\n" + each_line("user {0},{1}", PLAIN),
    "parts in columns": ",".join(f"re{i},im{i}" for i in range(4))
    + "\n"
    + text("{0.real},{0.imag}"),
    "parts beside other columns": "x,"
    + ",".join(f"h{i}_real,h{i}_imag" for i in range(4))
    + "\n"
    + each_line("7.5,{1}", text("{0.real},{0.imag}")),
    "two rows of numbered heads": "0,0,1,1\n0,1,0,1\n" + PLAIN,
    "pandas, two levels of heads": "panel,0,0,0,0\nport,0,1,2,3\nuser,,,,\n" + indexed(4, 7, 9),
    "parts as a heading of their own": ",real" * 4
    + ",imag" * 4
    + "\n,0,1,2,3,0,1,2,3\n"
    + each_line("{0},{1}", text("{0.real}", h=np.hstack([H.real, H.imag]))),
    "parts over merged cells": "real,,,,imag,,,\n1,2,3,4,1,2,3,4\n"
    + text("{0.real}", h=np.hstack([H.real, H.imag])),
    "parts in two orders": "re0,re1,re2,re3,im3,im0,im2,im1\n"
    + text("{0.real}", h=np.hstack([H.real, H.imag[:, [3, 0, 2, 1]]])),
    "parts with one name each": "re,im,re,im,re,im,re,im\n" + text("{0.real},{0.imag}"),
    "no last line end": PLAIN.rstrip(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", ending="\n", **options):
        (tmp_path / "h").write_text(content, encoding, newline=ending)
        return read_all(tmp_path / "h", **options)

    return read


@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_it(read, name):
    assert_array_equal(read(SAVED[name]), H, strict=True)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, encoding, ending):
    for name in ("writematrix", "padded title and rows"):
        assert_array_equal(read(SAVED[name], encoding, ending), H)


def test_entries_that_are_real_imaginary_or_missing(read):
    h = read("1.5,-2i,3+i,NaN+NaNi\n0i,1E-3-2e+2j,Inf,(nan+0j)\n")
    assert_array_equal(h, [[1.5, -2j, 3 + 1j, np.nan], [0, 1e-3 - 200j, np.inf, np.nan]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1+2i,3+4i\n5+6i\n", "line 2 has 1 cells, and line 1 has 2"),
        ("1+2i,3+4i,1i\n5+6i,,1i\n", "'' on line 2 is no number"),
        (",3+4i,1i\n5+6i,2i,1i\n", "'' on line 1 is no number"),
        ("x,3+4i,1i\n5+6i,2i,1i\n", "'x' on line 1 is no number"),
        ("1+2i,oops,what\n5+6i,2i,1i\n", "'oops' on line 1 is no number"),
        ("1.5,oops\n2.5,3.5\n4.5,1.5\n", "'oops' on line 1 is no number"),
        ("#NAME?,3+4i\n5+6i,1i\n", "'#NAME.' on line 1.*formula"),
        ("#NAME?,#NAME?\n5+6i,1i\n", "'#NAME.' on line 1.*formula"),
        ("1+2i,3+4i\n5+6i,1i\nthe end\n", "line 3"),
        ("1,5+2,5i,3,5-1,5i\n1,5+2,5i,3,5-1,5i\n", "commas are decimal"),
        ("1,5+2i;3.5+1i\n1,5;2,5\n", "point.*among decimal commas"),
        ("1,234;2,345\n3,456;4\n", "decimal or mark thousands"),
        ("1.5,2.5\n(3.5),4.5\n", "'.3.5.' on line 2 is no number"),
        ("user,re,im\n0,1.5,2.5\n0,3.5,4.5\n", "line 2 it is a list with one entry"),
        ("# user re im\n0 1.5 2.5\n0 3.5 4.5\n", "a list with one entry"),
        ("user,antenna,h\n0,0,1+2j\n0,1,3+4j\n1,0,5j\n", "a list with one entry"),
        ("1+2i,3+4i,1i\n5+6i,2i,7.2", "cut short in line 2"),
        ("7,(1+2j),(3+4j)\n", "column of '7' on line 1 is written unlike"),
        ("(1 2j) (3+4j)\n(1+2j) (3+4j)\n", "line 1 has 3"),
        ("Only words here.\n", "none of NumPy"),
        ("t,a0,a1\n0.5,1+2i,3i\n1.5,2i,4-1i\n", "column of '0.5' on line 2 is written unlike"),
        ("t,a0,a1\n0.5,1.5,3.5\n1.5,2.5,4.5\n", "column 't' from line 2 is headed unlike"),
        ("drop,a0,a1\n0,1+2i,3i\n0,2i,4-1i\n", "column 'drop' from line 2 is headed unlike"),
        ("1+2i,3i,-71\n2i,4-1i,-65\n", "column of '-71' on line 1 is written unlike"),
        ("2.41,2.42\n1+2i,3i\n2i,4-1i\n", "row of '2.41' on line 1 is written unlike"),
        ("1+2i,3i\n2i,4-1i\n1+4i,4+2i\n", "line 3 holds totals"),
        ("a,1+2i,3i\nb,2i,4-1i\nMean,0.5+2i,2+1i\n", "line 3 holds totals"),
        ("1+2i,3i,1+5i\n2i,4-1i,4+1i\n", "a column holds totals"),
        ("re0,re1,im0,im2\n1.5,2.5,3.5,4.5\n", "heads on line 1.*do not pair"),
        ("re0,im0,re1,im1\n1.5,2.5,3.5,\n2.5,1.5,3.25,\n", "heads on line 1.*do not pair"),
        ("real\n1.5,2.5\nimag\n3.5,4.5\n", "line 3 has 1 cells"),
    ],
)
def test_what_is_ambiguous_or_lost_names_its_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_entries_that_happen_to_count_are_kept(read):
    assert_array_equal(read("1+0i,2+0i\n2+0i,3-1i\n"), [[1, 2], [2, 3 - 1j]])


@pytest.mark.parametrize("entry", [0, 1])
def test_a_dead_or_reference_antenna_is_no_index(read, entry):
    assert_array_equal(read(f"{entry},2+1i\n{entry},3-1i\n"), [[entry, 2 + 1j], [entry, 3 - 1j]])


def test_a_dead_user_is_no_heading(read):
    assert_array_equal(read("0,0\n2+1i,3-1i\n"), [[0, 0], [2 + 1j, 3 - 1j]])


def test_an_index_with_no_head_beside_real_numbers(read):
    content = " a b\n10 1.5 2.5\n20 3.5 4.5\n"
    assert_array_equal(read(content, imag_variable="zero"), [[1.5, 2.5], [3.5, 4.5]])


@pytest.mark.parametrize("index", [0, 1, 7])
def test_one_row_from_pandas(read, index):
    assert_array_equal(read(f",0,1,2,3\n{index}," + text("{0}", h=H[:1])), H[:1])


def test_what_was_passed_over_is_noted(tmp_path):
    (tmp_path / "h").write_text(SAVED["pandas"])
    (note,) = open_channels(Reading(tmp_path / "h")).notes
    assert "1 above, 1 to the left" in note


def test_a_text_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(contents, "MAX_TEXT_BYTES", 100)
    with pytest.raises(ValueError, match="above the limit of 100"):
        read(PLAIN)


def test_a_folder_takes_text_only_if_it_has_nothing_else(tmp_path):
    for index in range(3):
        (tmp_path / f"{index}.csv").write_text(text(h=(index + 1) * H))
    (tmp_path / "notes.txt").write_text("Carriers\n3.5 28\n")
    assert_array_equal(read_all(tmp_path), [H, 2 * H, 3 * H])
    npy(tmp_path / "h.npy", -H)
    assert_array_equal(read_all(tmp_path), [-H])
