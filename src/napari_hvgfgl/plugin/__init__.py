"""The napari plugin: the only code that knows napari or Qt.

    state/      what is open, chosen, fitted and running, as one frozen `State`; no Qt, no napari
    canvas/     keeps the viewer's layers true to the state, and reads the user's edits back
    control.py  the actions that take time: `reading.py` and `tasks.py`, run by `jobs.py`
    *_tab       each shows some of the state and changes it, with the help of `controls/`

Everything changes by replacing the state in the `Session`, and redraws by watching it. Whatever is
opened, also through napari's own menus, comes in through `Control.open`.
"""
