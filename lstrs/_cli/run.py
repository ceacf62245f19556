"""From arguments to an exit code: what every command does before and after its work."""

import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from enum import IntEnum
from functools import partial
from pathlib import Path

from .arguments import parse
from .files.read import locate
from .files.write import FIGURES, Writer, as_json, check_target, write_all
from .progress import StatusLine
from .report import Report

_INPUTS = (
    *("A", "b", "H", "g", "truth", "image", "psf"),
    *("prior", "weights", "background", "points", "baseline"),
)
_KEYWORD = re.compile(r"\b(?:rtol|max_(?:products|iterations|multiplicity|vectors)|time_limit)\b")
_CHOICE = re.compile(r"\b(noise|method|rule)='(\w+)'")


class Exit(IntEnum):
    SUCCESS = 0
    NOT_CONVERGED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # messages hold symbols that a code page may lack
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(parse(sys.argv[1:] if argv is None else argv))
    except SystemExit as request:  # --help and --version
        return int(request.code or 0)
    except (ValueError, TypeError, OSError) as error:
        _say("error", error)
        return Exit.BAD_INPUT
    except MemoryError as error:
        _say("error", f"out of memory; try a smaller or a sparse problem. {error}")
        return Exit.BAD_INPUT
    except ArithmeticError:
        _say("error", "a number left the range of double precision; use units nearer to 1")
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        print("lstrs: interrupted", file=sys.stderr)
        return Exit.INTERRUPTED


def _run(args: Namespace) -> Exit:
    _check_targets(args)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # other libraries', and not for users
        try:
            with StatusLine() as progress:
                outcome = args.command(args, progress)
                progress.begin("writing")
                writers = _writers(args, outcome)
                write_all(writers)
        finally:
            notes = list(dict.fromkeys(str(doubt.message) for doubt in doubts))
            for note in notes:
                _say("warning", _as_options(note, args))
    if args.json:
        _show(as_json(outcome.record | {"warnings": notes, "written": list(map(str, writers))}))
    else:
        _show("\n".join([_as_options(outcome.text, args), *(f"Wrote {path}" for path in writers)]))
    if outcome.failure:
        _say("not converged", _as_options(outcome.failure, args))
    return Exit.NOT_CONVERGED if outcome.failure else Exit.SUCCESS


def _check_targets(args: Namespace) -> None:
    if getattr(args, "image", None) and args.output is None:
        args.output = Path(f"{locate(args.image)[0].stem}-deblurred.png")
    given = [getattr(args, name, None) for name in _INPUTS] + (getattr(args, "bounds", None) or [])
    sources = [source for source in given if source and isinstance(source, str)]
    taken = {_identity(locate(source)[0]): "an input" for source in sources}
    for option, path, suffixes in (
        ("--output", args.output, args.formats),
        ("--plot", args.plot, FIGURES),
    ):
        if path is not None:
            check_target(path, option, suffixes)
            if (file := _identity(path)) in taken:
                raise ValueError(f"{option} {path} would overwrite {taken[file]}")
            taken[file] = option


def _identity(path: Path) -> object:
    """What all the names of a file share, also where the file system ignores case."""
    try:
        found = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path)


def _writers(args: Namespace, outcome: Report) -> dict[Path, Writer]:
    writers: dict[Path, Writer] = {}

    def wanted(path: Path | None) -> bool:
        if path and outcome.provisional and path.exists():
            warnings.warn(f"{path} is kept as it was, since this run failed", stacklevel=1)
            return False
        return path is not None

    if wanted(args.output):
        writers[args.output] = partial(outcome.write, suffix=args.output.suffix.lower())
    if wanted(args.plot):
        kind = args.plot.suffix[1:].lower()
        writers[args.plot] = partial(outcome.draw().savefig, format=kind, dpi=130)
    return writers


def _as_options(message: str, args: Namespace) -> str:
    """The library's advice, with its keywords spelt as options."""
    option = "--noise"
    if "noise_norm" in args:  # tikhonov, the one command that has all of the library's choices
        option, message = "--noise-norm", _CHOICE.sub(r"--\1 \2", message)
    message = re.sub(r"\bnoise_norm\b", option, message)
    return _KEYWORD.sub(lambda match: "--" + match[0].replace("_", "-"), message)


def _show(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would try again
        if not isinstance(error, BrokenPipeError):  # the reader, such as head, has seen enough
            raise ValueError(f"cannot write the report: {error.strerror}") from error


def _say(kind: str, message: object) -> None:
    line = re.sub(r"\s*\n\s*", " ", str(message)).strip()
    printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
    print(f"lstrs: {kind}: {printable}", file=sys.stderr)
