"""What users' scripts rely on. Add to these lists freely, but never change or remove an entry."""

import inspect
import re
from operator import attrgetter

import pytest
from made_up import made_up_result

import napari_hvgfgl as hv
from napari_hvgfgl.cli import main

READING = (
    "(path, targets=None, tolerance_ppm=10.0, *, part=None, with_peaks=False, "
    "minimum_is_undetected=False, recalibrate=True, tracer=None, polarity=None, max_peaks=None)"
)
SIGNATURES = {
    "Display": "(limits=None, colormap=None, width_limits=None, relative_width_limits=None, "
    "enrichment_limits=None, fraction_limits=None)",
    "IonImages": "(values, names=None, mask=None, mz=None, pixel_size_um=None, total=None, *, "
    "warnings=(), source=None, targets=(), spectrum=None, ions=None, polarity=None, "
    "origin=(0.0, 0.0), mass_error=None, mz_range=None)",
    "Progress": "(stage, fraction, device=None, elbo=None, preview=None)",
    "Result.interval": "(self, level=0.9)",
    "Result.save": "(self, path)",
    "Result.select": "(self, molecules)",
    "Result.width": "(self, level=0.9)",
    "Settings": "(method='hv-gfgl', seed=0, device='auto', reference=(), *, exclude=(), "
    "detection_limits=(), smoothing=None, shared_anatomy=True, steps=25000, step_size=0.01, "
    "draws=2, tau=None, neighbours=8, start='warm', convert_to_counts=True, "
    "normalisation='fitted')",
    "StudySettings": "(settings=<factory>, *, targets=None, tolerance_ppm=10.0, part=None, "
    "minimum_is_undetected=False, tissue='auto', molecules=(), pixel_size_um=None, "
    "recalibrate=True, tracer=None, purity=0.99, resolution=None, resolution_at=200.0, "
    "annotate=False, database=None, polarity=None, max_peaks=None, analyser='orbitrap')",
    "align": "(picture, result, points=None)",
    "annotate": "(data, database=None, polarity=None, tolerance_ppm=None)",
    "colocalised": "(result, like)",
    "common_ions": "(paths)",
    "compare_groups": "(results, groups, baseline=None, animals=None, batches=None, region=None, "
    "level=0.9, covariates=None, within=None)",
    "compare_classes": "(study, classes=None)",
    "classes_figure": "(table)",
    "quality_figure": "(study)",
    "correct_natural_abundance": "(intensities, formula, tracer='13C', purity=0.99, "
    "resolution=None, resolution_at=200.0, analyser='orbitrap')",
    "labelling": "(result, compound, purity=<from result.correction>, "
    "resolution=<from result.correction>, resolution_at=<from result.correction>, level=0.9, "
    "analyser=<from result.correction>)",
    "labelling_figure": "(table)",
    "marker_ions": "(result)",
    "overlay_figure": "(result, molecules)",
    "region_labelling": "(result, level=0.9)",
    "run_study": "(sheet, output, settings=None, *, baseline=None, region=None, level=0.9, "
    "columns=None, scheduler=None, force=False, covariates=None, within=None, classes=None, "
    "new_ions=False)",
    "segment": "(result, count=None)",
    "simulate.labelled": "(seed=0, shape=(112, 168))",
    "study_figure": "(study, molecule)",
    "volcano_figure": "(table)",
    "with_names": "(data, table=None, fdr=0.1)",
    "compare_regions": "(result, regions=None, *, baseline=None, level=0.9)",
    "export": "(result, path, level=0.9, *, baseline=None)",
    "export_comparison": "(result, table, path, *, molecules=None)",
    "grid_figure": "(result, molecules, views=('median',), *, level=0.9, stain=False, "
    "regions='none', zoom=None, by_region=False, width_mm=180, columns=None, titles=True, "
    "cautions='figure', fade=0.6, relative_width=False)",
    "region_means": "(result, regions=None, *, level=0.9)",
    "supplement_table": "(result, level=0.9)",
    "write_regions": "(result, path)",
    "finish": "(steps, watch=None)",
    "fit": "(images, settings=None, molecules=None, *, reuse=None)",
    "fit_steps": "(images, settings=None, molecules=None, *, reuse=None, first=None)",
    "fit_study": "(files, output, settings=None, *, scheduler=None, force=False)",
    "ion_ratio": "(result, numerator, denominator, level=0.9)",
    "line_profile": "(result, molecule, points, level=0.9)",
    "load": "(path)",
    "metabolite_table": "(result, level=0.9)",
    "methods_text": "(result, level=0.9)",
    "molecule_figure": "(result, molecule, level=0.9, *, view='panels', others=(), "
    "relative_width=False, fade=0.6, outlines=False)",
    "profile_figure": "(result, molecule, points, level=0.9)",
    "ratio_figure": "(result, numerator, denominator, level=0.9)",
    "read": READING,
    "read_regions": "(paths, shape, matrix=None)",
    "read_steps": READING,
    "save_figure": "(figure, path)",
    "simulate.kidney": "(seed=0, shape=(112, 168), molecules=48)",
    "simulate.paper": "(seed=0, shape=(100, 100))",
    "matrix_peaks": "(images, tissue='auto')",
    "with_tissue": "(images, tissue='auto')",
}
ON_A_RESULT = "-o --output --molecules --level --regions --on-stain --baseline"
CORRECTION = "--purity --resolution --resolution-at --analyser"
FITTING = (
    "-o --output --settings --scheduler --force --targets --tolerance-ppm --part "
    "--polarity --max-peaks "
    "--minimum-is-undetected --no-minimum-is-undetected --tissue --pixel-size-um --method "
    "--molecules --exclude --detection-limits --seed --device --reference --smoothing "
    "--shared-anatomy --no-shared-anatomy --steps --step-size --draws --tau --neighbours --start "
    "--convert-to-counts --no-convert-to-counts --normalisation "
    f"--recalibrate --no-recalibrate --annotate --no-annotate --database --tracer {CORRECTION}"
)
FLAGS = {
    "demo": "-o --output",
    "view": "",
    "info": "--part --mass-error --all-ions",
    "fit": f"{FITTING} --summary",
    "export": f"{ON_A_RESULT} --format --table --supplement --view --relative-width --outlines",
    "compare": ON_A_RESULT,
    "segment": "-o --output --count",
    "like": "-o --output",
    "align": "-o --output",
    "name": "-o --output --database --polarity --tolerance-ppm --fdr --part --max-peaks",
    "labelling": f"-o --output --regions --on-stain --level {CORRECTION}",
    "study": f"{FITTING} --columns --baseline --region --level --covariates --within --classes "
    "--new-ions --check",
    "check-device": "",
}


def members(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_names():
    signed = {name.partition(".")[0] for name in SIGNATURES}
    assert set(hv.__all__) == signed | {"InputError", "__version__"}
    assert issubclass(hv.InputError, ValueError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_signatures(name):
    parameters = inspect.signature(attrgetter(name)(hv)).parameters.values()
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    assert str(bare) == SIGNATURES[name]


def test_the_members_of_what_is_returned():
    result = made_up_result()
    expected = [
        (
            result,
            "median interval width tic tic_basis tic_from_spectra measured scale names mz mask "
            "pixel_size_um source settings version warnings diagnostics regions display select "
            "save ions polarity sample origin geometry posterior noise_model measurements "
            "input_digest reusable stain correction region_kinds window_state mz_range",
        ),
        (
            result.diagnostics,
            "detected noise smoothing shared_anatomy too_little_data converged scale_ambiguous "
            "pieces_apart converted_to_counts freed_pixels contradicted ions_used data_warnings",
        ),
        (hv.ion_ratio(result, "glucose", "heme"), "numerator denominator level median low high"),
        (hv.simulate.kidney(shape=(8, 8), molecules=2), "images truth regions"),
    ]
    for thing, names in expected:
        assert members(thing) == set(names.split())


def test_the_columns_of_the_tables(tmp_path):
    result = made_up_result()
    expected = [
        (
            hv.compare_regions(result, {"a": result.scale > 1, "b": result.scale <= 1}),
            "molecule mz region baseline fold_change low high tic_fold_change changed level "
            "too_little_data bound mean baseline_mean detected baseline_detected",
        ),
        (
            hv.metabolite_table(result),
            "molecule mz detected noise typical_width ssim smoothing shared_anatomy "
            "too_little_data tic_misleads",
        ),
        (
            hv.line_profile(result, "heme", [(1, 1), (9, 9)]),
            "distance_px y x measured tic median low high",
        ),
        (
            hv.fit_study(tmp_path / "absent.csv", tmp_path),
            "file output status message pixels molecules warnings",
        ),
    ]
    for table, columns in expected:
        assert list(table) == columns.split()


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    offered = re.findall(r"(?m)(?:^  |, )(--?[a-z][a-z-]*)", capsys.readouterr().out)
    assert set(offered) == {*FLAGS[command].split(), "-h", "--help", "--debug"}
