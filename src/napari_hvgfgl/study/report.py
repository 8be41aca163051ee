"""The PDF report of a study."""

from contextlib import closing
from pathlib import Path

from napari_hvgfgl._version import __version__
from napari_hvgfgl.analysis.readout import percent
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import DEFAULT_METHOD
from napari_hvgfgl.exports.methods import CITATION, normalisation_sentence
from napari_hvgfgl.exports.pages import LEFT, WIDTH, Pages
from napari_hvgfgl.plotting.panels import normalisation_note
from napari_hvgfgl.plotting.sheet import FAINT, SMALL, house_style, printable, shortened
from napari_hvgfgl.runtime.progress import Progress, Steps
from napari_hvgfgl.study.figures.sections import (
    VOLCANO_HEIGHT,
    SectionsRow,
    change_in_words,
    draw_volcano,
)
from napari_hvgfgl.study.record import Study

MOST_PICTURED, MOST_LISTED = 8, 100  # molecules; the table beside the report has them all
WRITING = "Writing the report"


def write_study_report(study: Study, path: Path) -> Steps[None]:
    yield Progress(WRITING, 0)
    pictured, title = study.clearest(MOST_PICTURED), printable(study.name)
    results = study.results(pictured or list(study.levels)[:1])
    note = normalisation_note(results[0])
    with closing(Pages(path, title, f"napari-hvgfgl {__version__}", note)) as pages:
        with house_style():
            pages.heading(
                title + (f", in the region {study.region}" if study.region else ""), size=16
            )
            for _, rows in study.comparison.groupby("group", sort=False):
                sheet, top = pages.place(VOLCANO_HEIGHT + 0.2)
                draw_volcano(
                    sheet.axes(LEFT + 0.6, top + 0.25, WIDTH - 2, VOLCANO_HEIGHT - 0.6), rows
                )
            pages.paragraph(
                "A triangle is a bound: one of the groups lacks that ion.", size=SMALL, color=FAINT
            )
            if study.left_out:
                pages.bullets("Sections that were left out", study.left_out)
            pages.bullets("Warnings", study.warnings)
            pages.heading("Sections")
            for row in study.sections.itertuples():
                batch = f", batch {row.batch}" * (row.batch is not None)
                pages.paragraph(
                    f"{row.name}: {row.group}, animal {row.animal}{batch}, {row.pixels:,} pixels",
                    "•",
                    0.18,
                )
            pages.heading("Methods", followed_by=3)
            for paragraph in study_methods(study, results[0]).split("\n\n"):
                pages.paragraph(paragraph)
            pages.heading("The clearest differences", followed_by=3)
        for number, molecule in enumerate(pictured):
            yield Progress(WRITING, number / len(pictured))
            with house_style():
                pages.row(SectionsRow(study, molecule, results, WIDTH))
        with house_style():
            pages.heading("The table, by rising p")
            for row in study.comparison.sort_values("p", kind="stable")[:MOST_LISTED].itertuples():
                putative = getattr(row, "putative", None)
                name = row.molecule + f", putative {putative}" * isinstance(putative, str)
                pages.paragraph(change_in_words(row), shortened(name, 2.7, SMALL), 2.8, SMALL)
        pages.finish()


def study_methods(study: Study, one: Result) -> str:
    """`one` is any of its sections."""
    animals = study.sections.groupby("group", sort=False)["animal"].nunique()
    sizes = ", ".join(f"{count} animals of {group}" for group, count in animals.items())
    sentences = [
        f"{len(study.sections)} sections ({sizes}) "
        f"were fitted on {study.levels.shape[1]:,} common ions with napari-hvgfgl {one.version}, "
        f"method {one.settings.method}, seed {one.settings.seed}.",
        "Each ion's level was taken from the fit, which allows for detection limits"
        + (f", within the region {study.region}." if study.region else "."),
        "Sections were put on one scale by the ions that do not change, and each animal's "
        "sections were averaged.",
        "Log levels were compared by a linear model for each ion"
        + (", with a term for each batch." if study.sections["batch"].nunique() > 1 else "."),
    ]
    if one.settings.method == DEFAULT_METHOD:
        sentences.insert(1, normalisation_sentence(one))
    elif one.settings.convert_to_counts:
        sentences.insert(
            1, "Data that were not counts were converted to the counts that their noise is worth."
        )
    if study.comparison["p"].count():
        sentences.append(
            "Variances were shrunk towards a trend in the share of pixels detected (Smyth 2004), "
            "and false discovery rates are Benjamini and Hochberg's. Intervals are "
            f"{percent(study.comparison['level'].iloc[0])}."
        )
    return f"{' '.join(sentences)}\n\n{CITATION}"
