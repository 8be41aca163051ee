"""`hvgfgl study`"""

from argparse import Namespace

from napari_hvgfgl.cli.fit import study_settings, termination_as_interrupt
from napari_hvgfgl.cli.printing import (
    BAD_INPUT,
    complain,
    say,
    say_table,
    say_warnings,
    with_progress,
)
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.study.figures.sections import change_in_words
from napari_hvgfgl.study.record import DISCOVERY
from napari_hvgfgl.study.run import REPORT, TABLE, Question, run_study_steps
from napari_hvgfgl.study.sheet import read_sample_sheet

MOST_PRINTED = 10


def study(options: Namespace) -> int:
    settings = study_settings(options)
    if wrong := [pair for pair in options.columns if "=" not in pair]:
        raise InputError(f"--columns cannot hold {wrong[0]!r}. Write it as in group=Diet.")
    sheet = read_sample_sheet(options.sheet, dict(pair.split("=", 1) for pair in options.columns))
    question = Question(options.baseline, options.region, options.level)
    with termination_as_interrupt():
        steps = run_study_steps(
            sheet, options.output, settings, question, options.scheduler, options.force
        )
        done = with_progress(steps, log=True)
    table = done.comparison
    say_table(
        [
            (row.molecule, change_in_words(row))
            for row in table.sort_values("p")[:MOST_PRINTED].itertuples()
        ]
    )
    found = f"{(table['q'] < DISCOVERY).sum():,} of {table['p'].count():,} tests find a change"
    say("", f"{len(done.sections)} sections: {found}, at {DISCOVERY:.0%} false discoveries.")
    say_warnings(done.warnings)
    say(*(f"Wrote {options.output / name}" for name in (TABLE, REPORT)))
    for sentence in done.left_out:
        complain(f"Left out: {sentence}")
    return BAD_INPUT if done.left_out else 0
