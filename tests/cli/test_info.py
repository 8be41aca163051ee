import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
from made_up import made_up_result

import napari_hvgfgl as hv


def test_data_are_listed_ion_by_ion(hvgfgl):
    Path("a.csv").write_text("x,y,glucose,heme\n0,0,5,0\n1,0,6,0\n0,1,7,2\n1,1,8,0\n")
    run = hvgfgl("info", "a.csv")
    assert run.status == 0 and re.search(r"glucose +- +100%\nheme +- +25%\n", run.out)


def test_a_result_is_described_with_its_warnings(hvgfgl):
    result = made_up_result()
    doubtful = replace(result.diagnostics, scale_ambiguous=True)
    replace(result, warnings=("Mind the gap.",), diagnostics=doubtful).save("a.h5ad")
    out = hvgfgl("info", "a.h5ad").out
    assert "checksum matches" in out and re.search(r"Input: +made up.csv\n", out)
    assert "AMBIGUOUS" in out and out.endswith("Warning: Mind the gap.\n")


def test_a_result_is_listed_with_the_numbers_of_its_table(hvgfgl):
    result = replace(made_up_result(), ions=pd.DataFrame({"compound": [None, "a guess", None]}))
    result.save("a.h5ad")
    lines = hvgfgl("info", "a.h5ad").out.splitlines()[2:5]
    labels = ["glucose", "taurine, putative a guess", "heme"]
    for line, label, row in zip(
        lines, labels, hv.metabolite_table(result).itertuples(), strict=True
    ):
        numbers = (
            f"{row.mz:.4f} {row.detected:.0%} {row.noise:.0%} {row.smoothing:.2g} {row.ssim:.2f}"
        )
        assert re.split(r"  +", line)[:6] == [label, *numbers.split()]


def test_a_bad_file_sets_the_status_and_the_others_are_still_described(hvgfgl, kidney):
    made_up_result().save("cut.h5ad")
    Path("cut.h5ad").write_bytes(Path("cut.h5ad").read_bytes()[:-500])
    run = hvgfgl("info", "absent.csv", "cut.h5ad", kidney)
    assert run.status == 2 and "absent.csv" in run.err and "cut.h5ad" in run.err
    assert "glucose" in run.out


def test_a_name_cannot_steer_the_terminal(hvgfgl):
    made_up_result(names=["a\x1b[2J", "b\nConverged: yes"]).save("a.h5ad")
    out = hvgfgl("info", "a.h5ad").out
    assert "a\\x1b[2J" in out and "b\\nConverged" in out
