import napari_hvgfgl as hv
from napari_hvgfgl.batch.workers import map_steps
from napari_hvgfgl.runtime.progress import Progress


def reciprocal_steps(number):
    yield Progress("Dividing", 0.5)
    if number < 0:
        raise hv.InputError("It is negative.")
    return 1 / number


def test_failures_stand_in_their_items_places():
    seen = []
    steps = map_steps(reciprocal_steps, [4, -1, 0, 2], list("abcd"), None)
    first, refused, faulty, last = hv.finish(steps, seen.append)
    assert (first, last) == (0.25, 0.5)
    assert isinstance(refused, hv.InputError) and str(refused) == "It is negative."
    assert isinstance(faulty, hv.InputError) and "ZeroDivisionError" in str(faulty)
    assert [now.stage for now in seen] == [f"{label}: Dividing" for label in "abcd"]
    assert [now.fraction for now in seen] == [0.125, 0.375, 0.625, 0.875]


def test_closing_it_ends_the_item_at_hand_and_starts_no_other():
    ended = []

    def work(item):
        try:
            yield Progress("Working", 0)
        finally:
            ended.append(item)

    steps = map_steps(work, [1, 2], ["a", "b"], None)
    next(steps)
    steps.close()
    assert ended == [1]


def test_no_items_need_no_scheduler():
    assert hv.finish(map_steps(reciprocal_steps, [], [], "")) == []
