"""What one frame has cost its link, and why."""

from collections import Counter

from swaywatch.shared.messages.findings import Finding, Trouble

REPEATS = "duplicate-or-late"


class Losses:
    def __init__(self, link: str, counts: Counter[str]) -> None:
        self.link, self.counts = link, counts
        self.findings: dict[Trouble, Finding] = {}
        self.unlettered: set[Trouble] = set()
        self.news: set[Trouble] = set()  # told at once, however lately the same kind was

    def add(self, kind: Trouble, dropped: int, detail: str, offset_s: float | None = None) -> None:
        finding = self.findings.setdefault(kind, Finding(self.link, kind, detail, 0, offset_s))
        finding.dropped += dropped
        if dropped:
            self.counts[REPEATS if kind is Trouble.LATE else kind.value] += dropped

    def announce(self, kind: Trouble, detail: str, offset_s: float) -> None:
        self.add(kind, 0, detail, offset_s)
        self.news.add(kind)

    def remind(self, kind: Trouble, detail: str, offset_s: float) -> None:
        """Of a state that costs no sample. It gets no dead letter."""
        if kind not in self.findings:
            self.add(kind, 0, detail, offset_s)
            self.unlettered.add(kind)

    def repeat(self, samples: int) -> None:
        """These have been used before, so nothing is lost."""
        self.counts[REPEATS] += samples


def in_words(span_us: int) -> str:
    span_s = abs(span_us) / 1e6
    for unit, size_s in (("years", 365.25 * 86_400), ("days", 86_400), ("h", 3600), ("min", 60)):
        if span_s >= 2 * size_s:
            return f"{span_s / size_s:.1f} {unit}"
    return f"{span_s:.2f} s" if span_s < 1 else f"{span_s:.1f} s"
