"""One line that says what a long call is doing: for people, in terminals and notebooks."""

import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

#: The seconds before a line shows, and between its changes.
_DELAY, _PAUSE = 1.0, 0.25


@dataclass(eq=False)
class Stage:
    label: str
    #: The amount of work, if that is known, and how much of it is done.
    total: int = 0
    done: int = 0


#: The stages that are under way, outermost first; False where none is shown.
_STAGES: ContextVar[list[Stage] | bool] = ContextVar("stages", default=True)


@contextmanager
def progress(label: str, total: int = 0) -> Iterator[Stage]:
    """Also a decorator. A thread draws the line, so it moves even within one long step."""
    stage, stages = Stage(label, total), _STAGES.get()
    if isinstance(stages, list):
        stages.append(stage)
        try:
            yield stage
        finally:
            stages.remove(stage)
    elif not (stages and _is_watched()):
        yield stage
    else:
        stages, ended = [stage], threading.Event()
        drawing = threading.Thread(target=_draw, args=(stages, ended), daemon=True)
        token = _STAGES.set(stages)
        drawing.start()
        try:
            yield stage
        finally:
            ended.set()
            _STAGES.reset(token)
            drawing.join()


@contextmanager
def unreported() -> Iterator[None]:
    """For a job, of which only the count is shown."""
    token = _STAGES.set(False)
    try:
        yield
    finally:
        _STAGES.reset(token)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _draw(stages: list[Stage], ended: threading.Event) -> None:
    started = time.monotonic()
    if ended.wait(_DELAY):
        return
    from tqdm import tqdm

    with tqdm(total=1, leave=False, bar_format="{desc}", dynamic_ncols=True) as bar:
        while True:
            current = list(stages)
            known = [stage for stage in current if stage.total]
            words = dict.fromkeys(
                stage.label + f" {stage.done:,}/{stage.total:,}" * bool(stage.total)
                for stage in current
            )
            bar.n = min(known[0].done / known[0].total, 1) if known else 0
            bar.bar_format = "{desc} |{bar}|" if known else "{desc}"
            clock = bar.format_interval(time.monotonic() - started)
            bar.set_description_str(f"[{clock}] {' > '.join(words)}")
            if ended.wait(_PAUSE):
                return


def counted(items: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The items, counted in the stage that is under way."""
    stages = _STAGES.get()
    stage = stages[-1] if isinstance(stages, list) else Stage("")
    label, stage.total = stage.label, len(items)
    for stage.done, (name, item) in enumerate(items.items()):
        stage.label = f"{label} {name}"
        yield name, item
    stage.label, stage.total = label, 0
