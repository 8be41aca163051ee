"""The napari plugin: the only code that knows napari or Qt.

    state/      what is open, chosen and fitted, as one frozen `State`; no Qt, no napari
    canvas/     keeps the viewer's layers true to the state
    control.py  the actions that take time: `tasks.py`, run through `jobs.py`
    *_tab       each shows some of the state and changes it, with the help of `controls/`

Everything changes by replacing the state in the `Session`, and redraws by watching it.
"""
