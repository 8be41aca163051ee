import re
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from made_up import made_up_result

import napari_hvgfgl as hv


def test_data_are_listed_ion_by_ion(hvgfgl):
    Path("a.csv").write_text("x,y,glucose,heme\n0,0,5,0\n1,0,6,0\n0,1,7,2\n1,1,8,0\n")
    run = hvgfgl("info", "a.csv")
    assert run.status == 0 and re.search(r"glucose +- +100%\nheme +- +25%\n", run.out)


@pytest.mark.parametrize(
    ("count", "flags", "listed"),
    [(50, [], range(50)), (51, [], range(41, 51)), (2000, ["--all-ions"], range(2000))],
)
def test_a_long_list_of_ions_is_cut_to_the_strongest(hvgfgl, count, flags, listed):
    rising = {f"ion{number}": number + 1 for number in range(count)}
    pd.DataFrame({"x": [0, 1, 0, 1], "y": [0, 0, 1, 1], **rising}).to_csv("a.csv", index=False)
    out = hvgfgl("info", "a.csv", *flags).out
    assert re.findall(r"(?m)^ion(\d+) ", out) == list(map(str, listed))
    assert ("10 strongest of 51 ions. Add --all-ions" in out) == (count == 51)


def test_a_large_result_is_summed_up_and_the_commands_for_the_rest_work(hvgfgl):
    result = made_up_result([f"ion{number}" for number in range(2000)])
    result.measurements.values[7::200] *= 10
    result.diagnostics.too_little_data[:3] = True
    result.save("a b.h5ad")
    out = hvgfgl("info", "a b.h5ad").out
    assert re.findall(r"(?m)^ion(\d+) ", out) == [str(number) for number in range(7, 2000, 200)]
    assert len(out.splitlines()) < 40 and "2,000 (3 with too little data)" in out

    whole, _ = (hvgfgl(*shlex.split(line)).out for line in re.findall(r"(?m)^  hvgfgl (.*)", out))
    assert len(re.findall(r"(?m)^ion\d+ ", whole)) == len(pd.read_csv("molecules.csv")) == 2000
    assert whole.endswith(out[out.index("Input:") :])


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
