import gc

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from pypdf import PdfReader

from napari_hvgfgl.exports.pdf_file import StreamedPdfPages


def images_by_page(writer, path):
    with writer(path) as pdf:
        for seed in range(6):
            figure, values = Figure((2, 2)), np.random.default_rng(seed).random((5, 7))
            figure.colorbar(figure.subplots().imshow(np.ma.masked_less(values, 0.2)))
            pdf.savefig(figure)
            gc.collect()  # so that a later image may get an earlier one's id

    def drawn(page):
        names = [of[0] for of, operator in page.get_contents().operations if operator == b"Do"]
        objects = [page["/Resources"]["/XObject"][name] for name in names]
        return [one.decode_as_image().tobytes() for one in objects if one["/Subtype"] == "/Image"]

    return list(map(drawn, PdfReader(path, strict=True).pages))


def test_each_page_draws_the_images_that_matplotlibs_own_writer_gives_it(tmp_path):
    expected = images_by_page(PdfPages, tmp_path / "plain.pdf")
    assert [len(page) for page in expected] == [2] * 6
    assert images_by_page(StreamedPdfPages, tmp_path / "streamed.pdf") == expected
