"""Progress bars for terminals, notebooks and log files."""

import sys
from importlib.util import find_spec

from tqdm import tqdm


class _Lines(tqdm):
    """For a log file, which keeps every refresh and cannot take one back."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            count = f"{self.n:,}" + (f" of {self.total:,}" if self.total else "")
            self.fp.write(f"{self.desc}: {count}\n")
        return False

    def clear(self, nolock: bool = False) -> None:
        pass


def progress_bar(label: str, total: int | None, shown: bool, done: int = 0) -> tqdm:
    """Return a bar on stderr, or a widget in a notebook that can show one."""
    notebook = "ipykernel" in sys.modules
    bar: type[tqdm] = tqdm
    if shown and notebook and find_spec("ipywidgets") is not None:
        from tqdm import auto

        bar = auto.tqdm
    live = notebook or (sys.stderr is not None and sys.stderr.isatty())
    bar = bar if live else _Lines
    return bar(
        desc=label,
        total=total,
        initial=done,
        disable=not shown,
        leave=False,
        mininterval=0.2 if live else 10.0,
    )
