"""The command line."""

import sys
import warnings
from collections.abc import Sequence

from jaxnet.cli import commands, flags
from jaxnet.errors import InputError


def _say(text: object) -> None:
    print(commands.printable(" ".join(str(text).splitlines())), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `jaxnet` with these arguments, and return its exit status."""
    given = vars(flags.parser().parse_args(argv))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # dependencies' notices to programmers
        warnings.showwarning = lambda text, *_, **__: _say(commands.with_flags(f"Warning: {text}"))
        try:
            return getattr(commands, given["command"])(given)
        except (InputError, OSError, MemoryError) as error:
            _say(f"jaxnet: {commands.with_flags(str(error)) or 'There is not enough memory.'}")
            return 2
        except KeyboardInterrupt:
            _say("jaxnet: Interrupted.")
            return commands.INTERRUPTED
