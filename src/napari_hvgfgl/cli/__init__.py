"""The `hvgfgl` command. Nothing heavy is imported until the arguments are understood."""

from __future__ import annotations

import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from napari_hvgfgl.cli.arguments import build_parser
from napari_hvgfgl.cli.printing import BAD_INPUT, FAULT, INTERRUPTED, complain
from napari_hvgfgl.data.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the terminal's code
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    if options.debug:
        logging.basicConfig()
        logging.getLogger("napari_hvgfgl").setLevel(logging.DEBUG)
    try:
        with warnings.catch_warnings():
            if not options.debug:
                warnings.simplefilter("ignore")  # ours are in results; libraries' help no user
            status: int = getattr(import_module(f"{__name__}.{options.module}"), options.command)(
                options
            )
        sys.stdout.flush()
        return status
    except InputError as error:
        complain(str(error))
        return BAD_INPUT
    except MemoryError:
        complain("The memory ran out. Close other programs, or choose fewer molecules.")
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("Interrupted. Files that were finished are kept, and none is half-written.")
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    except Exception as error:
        if options.debug:
            raise
        complain(f"Unexpected fault: {error!r}. To report it, run the command again with --debug.")
        return FAULT
