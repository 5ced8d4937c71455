"""The loop that every reader of the sample log shares."""

from collections.abc import Callable

from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.samples import Eviction, Frame, SampleItem, Settings, Silence
from swaywatch.shared.runtime.step import Cursor, Outbox

LinkItem = Frame | Silence | Eviction


def follow_samples(
    samples: Cursor,
    out: Outbox,
    settings: dict[str, Settings],
    handle: Callable[[Position, LinkItem], bool],
) -> None:
    """Keep `settings` current and pass on all other items, until `handle` returns False to wait.

    An item that had to wait is offered again, so `handle` must be able to take it up where it stopped.
    """

    def offer(position: Position | None, item: SampleItem) -> bool:
        if isinstance(item, Settings):
            if item.link not in settings or item.version > settings[item.link].version:
                settings[item.link] = item
        elif position is not None and item.link in settings:
            if not handle(position, item):
                return False
            if type(item) is Eviction:
                del settings[item.link]
        return True

    samples.use(out, offer)
