import csv
import os
from pathlib import Path

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_up import made_up_result

import napari_hvgfgl as hv
from napari_hvgfgl.study.sheet import read_sample_sheet, sheet_headings, write_sample_sheet


@pytest.fixture
def folder(tmp_path):
    """Holds s0.csv to s11.csv. They are no data, since reading a sheet must not open them."""
    for number in range(12):
        (tmp_path / f"s{number}.csv").touch()
    (tmp_path / "cores.geojson").touch()
    return tmp_path


@pytest.fixture
def read(folder):
    def read(*lines, **choices):
        (folder / "sheet.csv").write_text("\n".join(lines), "utf-8")
        return read_sample_sheet(folder / "sheet.csv", **choices)

    return read


@pytest.fixture
def with_column(read):
    """Reads a sheet of one group, with these cells under one more heading."""

    def with_column(heading, cells, **choices):
        rows = [f's{number},a,"{cell}"' for number, cell in enumerate(cells)]
        return read(f"file,group,{heading}", *rows, **choices)

    return with_column


def stems(samples):
    return [sample.file.stem for sample in samples]


def said(sheet):
    return " ".join(sheet.warnings)


FOUR_MICE = [f"s{n},{'sham' if n < 6 else 'treated'},{n // 3}" for n in range(12)]


def test_a_sheet_as_people_type_it(folder):
    (folder / "sheets").mkdir()
    book = openpyxl.Workbook()
    for row in [
        ["Diet study"],
        [],
        ["Run", "Diet", "Mouse ID"],
        ["../s0", "Chow", 7],
        ["..\\S1.CSV", "chow ", 8],
        ["../s2", "fat", 9],
        ["../s3", None, 10],
        ["../s99", "fat", 11],
        ["../s0.csv", "fat", 12],
    ]:
        book.active.append(row)
    book.save(path := folder / "sheets" / "sheet.xlsx")
    sheet = read_sample_sheet(path, {"group": "diet"})
    assert [(one.line, one.file, one.labels) for one in sheet.samples] == [
        (4, folder / "s0.csv", {"group": "Chow", "animal": "7"}),
        (5, folder / "s1.csv", {"group": "Chow", "animal": "8"}),
        (6, folder / "s2.csv", {"group": "fat", "animal": "9"}),
    ]
    assert "'chow' was taken for 'Chow'" in sheet.warnings[0] and "S1.CSV" in sheet.warnings[1]
    reasons = ("group is not filled in", "no such file", "listed before, on line 4")
    for sentence, reason in zip(sheet.left_out, reasons, strict=True):
        assert reason in sentence
    with pytest.raises(hv.InputError, match="sheet.xlsx.*needs the columns file and group.*'Diet'"):
        read_sample_sheet(path)
    assert sheet_headings(path) == ["Run", "Diet", "Mouse ID"]


@pytest.mark.parametrize(
    "heading",
    ["Subject ID", "Animal no.", "Mouse #", "BioReplicate", "patient_id", "Rat", "Individual"],
)
def test_usual_headings_name_the_animals(read, heading):
    sheet = read(f"Run,Condition,{heading}", *FOUR_MICE)
    assert [sample.animal for sample in sheet.samples] == list("000111222333")
    assert "The group 'sham' has 2 animals and 6 sections." in sheet.description()
    assert sheet.warnings == ()


@pytest.mark.parametrize("heading", ["Piglet", "Sample", "Replicate", "Cage", "Slide", "Day"])
def test_another_heading_is_not_guessed_but_pointed_out(read, heading):
    sheet = read(f"file,group,{heading}", *FOUR_MICE)
    assert sheet.columns.keys() == {"file", "group"} and sheet.unused == (heading,)
    assert f"'{heading}' may hold the animals" in said(sheet)
    assert f"--columns animal={heading})" in said(sheet)
    assert "each section counts as an animal" in " ".join(sheet.description())
    named = read(f"file,group,{heading}", *FOUR_MICE, columns={"animal": heading.lower()})
    assert named.samples[3].animal == "1" and named.warnings == ()


def test_columns_unlike_animals_are_only_named(read):
    rows = [f"s{n},{'ab'[n // 4]},{'fm'[n % 2]},{n},{'torn' * (n < 2)},{n // 4}," for n in range(8)]
    sheet = read("file,group,sex,order,notes,dose,empty", *rows)
    assert sheet.warnings == ("The columns 'sex', 'order', 'notes' and 'dose' are not used.",)


def test_two_columns_that_could_be_the_group(read):
    lines = ["file,genotype,treatment,mouse", "s0,WT,sham,1", "s1,WT,sham,1", "s2,KO,drug,2"]
    sheet = read(*lines)
    assert sheet.groups == ("sham", "drug")
    assert "'treatment' was taken for the groups, and not 'genotype'" in said(sheet)
    assert "second factor or a covariate" in said(sheet)
    sheet = read(*lines, within="Treatment")
    assert (sheet.groups, sheet.within_levels) == (("WT", "KO"), ("sham", "drug"))
    assert sheet.samples[2].labels == {"group": "KO", "animal": "2", "treatment": "drug"}
    assert (
        "The group 'WT' has 1 animal and 2 sections: 1 animal and 2 sections in 'sham'; "
        "no sections in 'drug'."
    ) in sheet.description()
    with pytest.raises(hv.InputError, match="groups besides 'treatment' and 'genotype'"):
        read(*lines, within="treatment", covariates=["genotype"])
    with pytest.raises(hv.InputError, match="both as the group and as the second factor"):
        read(*lines, columns={"group": "genotype"}, within="genotype")
    with pytest.raises(hv.InputError, match="no column 'age'.*'mouse'"):
        read(*lines, covariates=["age"])


def test_a_column_can_be_declined_or_put_to_another_use(with_column):
    for no_column in ("", "none"):
        sheet = with_column("batch", "12", columns={"batch": no_column})
        assert sheet.samples[0].batch is None and sheet.unused == ("batch",)
    assert with_column("None", "12", columns={"batch": "none"}).samples[1].batch == "2"
    sample = with_column("batch", "12", covariates=["batch"]).samples[1]
    assert sample.batch is None and sample.covariates == {"batch": 2}
    empty = with_column("Piglet", ["", "NA"], columns={"animal": "Piglet"})
    assert "animal" not in empty.columns and "'Piglet' is empty" in said(empty)


def test_a_second_factor_headed_group_does_not_replace_the_group(read):
    [sample] = read("file,group,treatment", "s0,young,sham", within="group").samples
    assert sample.labels == {"group": "sham", "group (column)": "young"}


def test_repeated_headings(read):
    lines = ["file,group,group,Mouse,Mouse #", "s0,a,x,m,1", "s1,b,y,m,2"]
    sheet = read(*lines)
    assert sheet.groups == ("a", "b") and "Several columns are headed 'group'" in said(sheet)
    sheet = read(*lines, columns={"group": "group (2)", "animal": "Mouse #"})
    assert (sheet.samples[1].group, sheet.samples[1].animal) == ("y", "2")
    with pytest.raises(hv.InputError, match="could be the column 'Mouse' or 'Mouse #'"):
        read(*lines, columns={"animal": "mouse"})


@pytest.mark.parametrize(
    "lines",
    [
        ["sample,group,section", "s0,a,11", "s1,b,12"],
        ['"","Run","group"', '"1","s0","a"', '"2","s1","b"'],  # R's write.csv
        ['"Run"\t"group"', '"1"\t"s0"\t"a"', '"2"\t"s1"\t"b"'],  # and its write.table
        [",group", "s0,a", "s1,b"],
        ["file,group", "s0,a", "s1,b", "Total,2"],
        ["Treatment,high fat", "file,group", "s0,a", "file,group", "s1,b"],
        ["file,group,Run", "s0.raw,a,s0", "s1.raw,b,s1"],
        ["s11,group", "s0,a", "s1,b"],  # a heading that happens to name a file
        ["# file;group", "s0;a", "# a remark; and more", "s1;b"],
    ],
)
def test_the_header_and_the_files_are_found(read, lines):
    sheet = read(*lines)
    assert [(one.file.stem, one.group) for one in sheet.samples] == [("s0", "a"), ("s1", "b")]
    assert sheet.left_out == ()


def test_a_row_of_the_group_treatment_is_no_header(read, folder):
    with pytest.raises(hv.InputError, match="needs the columns file and group.*'Arm'"):
        read("Run,Arm", "s0,treatment", "s1,treatment", "s2,control")
    assert sheet_headings(folder / "sheet.csv") == ["Run", "Arm"]


def test_a_mouse_called_number_one_is_no_comment(read):
    sheet = read("mouse,file,group", "#1,s0,a", "# weighed, then cut", "2,s1,a", "# 3,gone,b")
    assert [sample.animal for sample in sheet.samples] == ["#1", "2"]
    assert len(sheet.left_out) == 1 and "lines 2 and 5" in said(sheet)
    sheet = read("file,group", "s0,a", "#s1,a")
    assert stems(sheet.samples) == ["s0"] and "line 3 of the sheet was taken to mark" in said(sheet)


@pytest.mark.parametrize("mark", ["NA", "n/a", "#N/A", "NaN", "?", "-"])
@pytest.mark.parametrize("place", range(4))
def test_a_missing_mark_leaves_its_row_out(read, mark, place):
    cells = ["a", "m1", "1", "12"]
    cells[place] = mark
    lines = ["file,group,animal,batch,age", f"s0,{','.join(cells)}", "s1,b,m2,1,14"]
    sheet = read(*lines, covariates=["age"])
    assert stems(sheet.samples) == ["s1"] and sheet.samples[0].covariates == {"age": 14}
    assert f"is '{mark}', which marks a missing value" in sheet.left_out[0]
    assert mark not in sheet.groups


@pytest.mark.parametrize(
    "groups", [("none", "drug"), ("null", "WT"), ("-/-", "+/-"), ("-", "+"), ("ND", "Na")]
)
def test_real_names_that_look_missing(read, groups):
    sheet = read("file,group", f"s0,{groups[0]}", f"s1,{groups[1]}")
    assert sheet.groups == groups and len(sheet.samples) == 2 and sheet.warnings == ()


def test_whole_numbers_from_a_spreadsheet(read, folder):
    (folder / "7.csv").touch()
    sheet = read("file,group,animal,batch", "7.0,0.5,7.0,1.0", "s1,1.0,7,1")
    assert [tuple(one.labels.values()) for one in sheet.samples] == [
        ("0.5", "7", "1"),
        ("1.0", "7", "1"),
    ]
    assert stems(sheet.samples) == ["7", "s1"] and sheet.warnings == ()


@pytest.mark.parametrize(
    "cells, values, warning",
    [
        (["12,5", "13", "-1,25"], [12.5, 13, -1.25], ""),
        (["12,5", "13.5", "1e1"], [12.5, 13.5, 10], ""),
        (["1,200.5", "1,300", "950"], [1200.5, 1300, 950], ""),
        (["1,200", "950"], [1.2, 950], "'1,200' was read as 1.2"),
        (["f", "M", "m"], ["f", "M", "M"], "'m' was taken for 'M'"),
        (["8 wk", "12 wk"], ["8 wk", "12 wk"], "taken for a factor"),
        (["1", "2a", "2b"], ["1", "2a", "2b"], "taken for a factor"),
    ],
)
def test_covariates(with_column, cells, values, warning):
    sheet = with_column("Age", cells, covariates=["age"])
    assert [sample.covariates["Age"] for sample in sheet.samples] == values
    assert warning in said(sheet) and bool(warning) == bool(sheet.warnings)
    kind = "factor" if isinstance(values[0], str) else "slope"
    assert f"'Age' is a {kind}" in " ".join(sheet.description())


@pytest.mark.parametrize("odd", ["12 wk", "inf", "1O"])
def test_one_odd_cell_does_not_make_a_factor(with_column, read, odd):
    with pytest.raises(hv.InputError, match=f"sheet.csv: Line 3: .*'age'.*'{odd}'"):
        with_column("age", ["8", odd, "10"], covariates=["age"])
    sheet = read("file,group,age,include", "s0,a,8,y", f"s1,a,{odd},n", covariates=["age"])
    assert [one.covariates for one in sheet.samples] == [{"age": 8}] and sheet.left_out == ()


@pytest.mark.parametrize(
    "cells, included, warning",
    [
        (["Yes", "1.0", "TRUE", "y", "X", "No", "0", "false", "N"], [0, 1, 2, 3, 4], ""),
        (["", "no", ""], [0, 2], ""),
        (["yes", "", "yes"], [0, 1, 2], "empty on line 3, which counts as yes"),
        (["x", "", "x"], [0, 2], "Only the rows that are ticked"),
    ],
)
def test_include(with_column, cells, included, warning):
    sheet = with_column("Include?", cells)
    assert stems(sheet.included) == [f"s{number}" for number in included]
    assert len(sheet.samples) == len(cells)
    assert warning in said(sheet) and bool(warning) == bool(sheet.warnings)


def test_include_is_not_guessed(with_column):
    with pytest.raises(hv.InputError, match="Line 3: 'maybe'.*neither yes nor no"):
        with_column("include", ["yes", "maybe"])
    assert "'exclude' leaves no section out" in said(with_column("exclude", ["yes", ""]))


def test_rows_that_are_not_included_cause_no_complaint(read):
    lines = ["gone,sham,no", "s0,TREATED,no", "S1,Sham,no", "s0,TREATED,yes", "s2,sham,yes"]
    sheet = read("file,group,include", *lines)
    assert sheet.left_out == sheet.warnings == () and sheet.groups == ("sham", "TREATED")
    assert [(one.line, one.included) for one in sheet.samples] == [(4, False), (5, True), (6, True)]
    assert "3 rows are marked as not included." in sheet.description()
    changed = sheet.with_included({4: True, 5: False})
    assert stems(changed.included) == ["s1", "s2"] and stems(sheet.included) == ["s0", "s2"]
    assert "The group 'TREATED' has no sections." in changed.description()


def test_an_unusable_first_row_keeps_the_baseline(read):
    assert read("file,group", "gone,sham", "s0,treated", "s1,sham").groups == ("sham", "treated")


def test_pieces(read):
    rows = ["s0,a,cores,1", "s0,b,cores,2.0", "S0.csv,b,cores,2", "s0,b,,3", "s0,b,NA,"]
    sheet = read("file,group,regions,piece", *rows)
    assert [sample.piece for sample in sheet.samples] == ["1", "2", None]
    assert sheet.samples[0].regions.name == "cores.geojson"
    assert "listed before" in sheet.left_out[0] and "needs a file of regions" in sheet.left_out[1]
    assert "Line 6 of the sheet names no piece" in said(sheet)
    assert "only beside a column regions" in said(read("file,group,piece", "s0,a,1"))
    with pytest.raises(hv.InputError, match="'core' are names of regions"):
        read("file,group,core", "s0,a,1", columns={"piece": "core"})


@pytest.mark.skipif(os.name == "nt", reason="links need special rights")
def test_one_file_under_other_names(read, folder):
    (folder / "soft.csv").symlink_to("s0.csv")
    (folder / "hard.csv").hardlink_to(folder / "s0.csv")
    (folder / "m.imzML").touch()
    (folder / "m.ibd").touch()
    names = ["s0", "soft", "hard", f"{folder}/./s0.csv", "m", "m.ibd"]
    sheet = read("file,group", *(f"{name},a" for name in names))
    assert [sample.file.name for sample in sheet.samples] == ["s0.csv", "m.imzML"]
    assert ["listed before" in sentence for sentence in sheet.left_out] == [True] * 4


def test_a_name_without_its_extension(read, folder):
    made_up_result().save(folder / "s0.h5ad")
    (folder / "s1").mkdir()
    (folder / "s2.tif").touch()
    sheet = read("file,group", "s0,a", "s1,a", "s2,a", f"{'x' * 300},a")
    assert [sample.file.name for sample in sheet.samples] == ["s0.csv", "s1.csv"]
    assert "'s2.tif'" in sheet.left_out[0] and "no such file" in sheet.left_out[1]


@pytest.mark.parametrize(
    "groups, warns",
    [
        (["treated", "treated", "treatd"], True),
        (["sham", "sham", "shma"], True),
        (["WT", "WT", "WT.", "WT."], True),
        (["high fat", "high fat", "high-fat", "high-fat"], True),
        (["treated", "treated", "untreated"], False),
        (["dose 10", "dose 10", "dose 20"], False),
        (["Apoe+/+", "Apoe+/+", "Apoe+/-"], False),
        (["Cre", "Cre", "Cre-"], False),
    ],
)
def test_misspelt_groups(read, groups, warns):
    sheet = read("file,group", *(f"s{number},{group}" for number, group in enumerate(groups)))
    assert len(sheet.groups) == 2
    assert (f"'{groups[-1]}' is kept apart from '{groups[0]}'" in said(sheet)) == warns


def test_a_misspelt_animal(with_column):
    sheet = with_column("mouse", ["m1", "m1", "m 01", "m2", "1-11", "11-1"])
    assert len(sheet.warnings) == 1 and "'m 01' is kept apart from 'm1'" in said(sheet)


def test_a_folder_is_listed_once_and_no_data_is_opened(read, folder, monkeypatch):
    listed, opened = [], set()
    iterdir, path_open = Path.iterdir, Path.open

    def watched_open(path, *arguments, **options):
        opened.add(path.name)
        return path_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "iterdir", lambda path: listed.append(path) or iterdir(path))
    monkeypatch.setattr(Path, "open", watched_open)
    assert len(read("Run,group,mouse", *FOUR_MICE).samples) == 12
    assert listed == [folder] and opened == {"sheet.csv"}


def test_refusals(read):
    with pytest.raises(hv.InputError, match="over 10,000 rows"):
        read("file,group", *["s0,a"] * 10_001)
    with pytest.raises(hv.InputError, match="None of its rows.*'gone'"):
        read("file,group", "gone,a")
    with pytest.raises(hv.InputError, match="needs a column of files"):
        read("Run,group", "gone,a")
    with pytest.raises(hv.InputError, match="no column 'sex' to name"):
        read("file,group", "s0,a", columns={"sex": "group"})


def test_a_copy_in_another_folder(read, folder):
    rows = ["s0,-/-,cores,=1+1", "s1,+/+,,", "later,+/+,NA,torn", f"{folder}/s2,+/+,,"]
    sheet = read("Run,genotype,regions,notes", *rows).with_included({3: False})
    (folder / "out").mkdir()
    write_sample_sheet(sheet, folder / "out" / "copy.csv")
    assert (folder / "out" / "copy.csv").read_text("utf-8-sig").splitlines() == [
        "Run,genotype,regions,notes,include",
        "../s0.csv,'-/-,../cores.geojson,'=1+1,yes",
        "../s1.csv,'+/+,,,no",
        "../later,'+/+,NA,torn,yes",
        f"{folder}/s2,'+/+,,,yes",
    ]
    with pytest.raises(hv.InputError, match="one of the input files"):
        write_sample_sheet(sheet, sheet.path)


def test_a_copy_keeps_the_animals_that_named_the_files(read, folder):
    sheet = read("mouse,group,include", "s0,a,", "s1,b,")
    write_sample_sheet(sheet, folder / "copy.csv")
    copy = read_sample_sheet(folder / "copy.csv")
    assert copy.headings == ("file", "mouse", "group", "include")
    assert [(one.file.name, one.animal) for one in copy.samples] == [
        ("s0.csv", "s0"),
        ("s1.csv", "s1"),
    ]


LABEL = st.sampled_from(["a", "A", "b, c", "-/-", "NA", "", "#1", "7.0", "7", "é", 'say "x"', "=1"])
FILE = st.sampled_from(["s0", "S0.csv", "s1", "s2", "s3", "gone", ""])
ROW = st.tuples(FILE, LABEL, LABEL, st.sampled_from(["yes", "no"]))


@settings(
    deadline=None, max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.lists(ROW, max_size=8), st.sampled_from(",;\t"))
def test_every_row_is_accounted_for_and_a_copy_reads_alike(folder, rows, separator):
    rows = [*rows, ("s9", "z", "z", "yes")]
    with (folder / "sheet.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(
            [("file", "group", "rat", "include"), *rows]
        )
    sheet = read_sample_sheet(folder / "sheet.csv")
    assert len(sheet.included) + len(sheet.left_out) == sum(row[3] == "yes" for row in rows)
    assert len({sample.file for sample in sheet.samples}) == len(sheet.samples)
    (folder / "out").mkdir(exist_ok=True)
    write_sample_sheet(sheet, folder / "out" / "copy.csv")
    copy = read_sample_sheet(folder / "out" / "copy.csv")
    assert (copy.samples, copy.groups) == (sheet.samples, sheet.groups)
