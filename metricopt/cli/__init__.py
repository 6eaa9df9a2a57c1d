"""The `metricopt` command. docs/command-line.md describes it.

Nothing heavier than argparse is imported until the arguments have been parsed.
"""

import contextlib
import errno
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from metricopt.cli.arguments import parse

__all__ = ["main"]

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141

# Messages name Python keywords. On the command line the same options are flags.
_FLAGS = (
    (
        r"missing=-1, or use LambdaCC, jaccard_weights or Modularity",
        "--missing -1, --lam or --jaccard, or use modularity",
    ),
    (r'pass weight="[^"]*" if they are meant', "name the column in --columns if they are meant"),
    (r"\bcertify=True", "--exact --proof"),
    (r"\bweighted=False", "--unweighted"),
    (r"\b(header|comments|exact|lp|directed)=True", r"--\1"),
    (r"(, which check_metric and MetricNearness take)?( with)? edges_only=True", r"\2 --edges-only"),
    (r"\b(header|comments|lp|bound)=False", r"--no-\1"),
    (r"\bcolumns=\((\d), (\d), (\d)\)", r"--columns \1,\2,\3"),
    (r'\bcolumns=\("(\w+)", "(\w+)", "(\w+)"\)', r"--columns \1,\2,\3"),
    (r'\b(format|symmetrize|decimal|encoding|layer|backend|method|balance|relaxation|direction)="([^"]*)"', r"--\1 \2"),
    (r"\b(format|symmetrize|encoding|layer|columns|header|checkpoint|missing|neighbourhood)=(?![\w-])", r"--\1"),
    (r"\b(time|max|min|must|cannot)_(limit|volume|size|link)\b=?", r"--\1-\2"),
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0 solved, 2 bad input, 3 stopped at a limit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parse(argv)
    try:
        if arguments.command == "compile":
            from metricopt.cli.compiling import compile_all

            compile_all()
            return 0
        from metricopt.cli.commands import run

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = run(arguments)
        print(end="", flush=True)
        return status
    except KeyboardInterrupt:
        _say("error", "interrupted before there was an answer.")
        return INTERRUPTED
    except OSError as error:
        if _is_closed_pipe(error):
            # Python flushes once more on exit, and would complain again.
            with contextlib.suppress(OSError, AttributeError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
    except (ValueError, MemoryError) as error:
        _say("error", str(error) or "there is not enough memory for this input.")
    return BAD_INPUT


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as an invalid argument. An error about a file has its name."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)


def _say(kind: str, message: object) -> None:
    text = str(message)
    for keyword, flag in _FLAGS:
        text = re.sub(keyword, flag, text)
    # A message may quote a file, which must not be able to drive the terminal.
    text = "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)
    print(f"metricopt: {kind}: {text}", file=sys.stderr)
