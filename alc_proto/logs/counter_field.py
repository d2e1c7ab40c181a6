"""Which field of a log's records counts its packets."""

from itertools import compress

from alc_proto.errors import ConfigError
from alc_proto.logs.errors import NoCounterError, either, listed
from alc_proto.logs.names import UNRANKED, WEAK, counter_rank, field_name, is_frame_counter
from alc_proto.logs.numbers import counts_packets, has_gaps, is_dense, whole_number, whole_numbers
from alc_proto.logs.records import ABSENT, Batch, is_blank
from alc_proto.logs.words import Numbers, counting_word, finder, is_measure, numbers_by_word

_SAMPLE = 500  # records from which a field's numbers are judged
_MOST_FIELDS = 200  # that are judged


def no_counter(wanted: str | None, where: str, numbers: Numbers, unit: str = "column") -> ConfigError:
    """`numbers` has a sample of each field of whole numbers, under the name that an option gives it."""

    def named(names: list[str]) -> str:
        return listed((f"{unit} {name}" if name.isdecimal() else name for name in names), 6)

    fit = [name for name, each in numbers.items() if not is_measure(field_name(name))]
    counting = [name for name in fit if counts_packets(numbers[name])]
    is_one_record = all(len(each) == 1 for each in numbers.values())
    varying = [name for name in fit if len(set(numbers[name])) > 1 or is_one_record]
    if counting:
        counting.sort(key=lambda name: not has_gaps(numbers[name]))
        advice = f"if the sender counts its packets in {named(counting)}, give {either('counter', counting)}"
    elif varying:
        varying.sort(key=lambda name: -len(set(numbers[name])))
        advice = f"only {named(varying)} could be one; name the one that is, as in --counter {varying[0]}"
    else:
        advice = (
            "no whole number in it could be one. Log each packet's number, "
            "or write a trace with 1 for each packet delivered and 0 for each lost"
        )
    return NoCounterError(f"found no {repr(wanted) if wanted else 'packet counter'} {where}: {advice}")


class CounterField:
    """The surest of the fields seen so far. A later batch may have a surer one."""

    def __init__(self, wanted: str | None) -> None:
        self.name = self.title = ""
        self._wanted = wanted
        self._rank = UNRANKED
        self._rivals: dict[str, str] = {}  # as sure as it is, and how an option spells them
        self._word: str | None = None  # before the number in a cell; empty if it is bare, None if unknown yet
        self._missing: ConfigError | None = None
        self._most_fields = -1  # a batch with more would make a better error than `_missing`

    def consider(self, batch: Batch) -> bool:
        """Whether the counter has changed, so that what was read of earlier batches is void."""
        if batch.counter is not None:
            self.name, self.title, self._word = batch.counter, batch.titles[batch.counter], ""
            self._rank = 0
            return False
        if batch.format == "csv" and self.name and self.name not in batch.titles:
            raise ConfigError(f"it has no column {self.title!r}, unlike the files before it: read it apart")
        wanted = self._wanted and batch.by_number(self._wanted)
        ranks = {name: rank for name in batch.titles if (rank := counter_rank(name, wanted)) < UNRANKED}
        before = self.name, bool(self._word)
        for name in sorted(ranks, key=ranks.__getitem__):
            if name != self.name and ranks[name] <= self._rank and self._is_fit(batch, name, ranks[name]):
                if ranks[name] < self._rank:
                    self._take(batch, name, ranks[name])
                else:
                    self._rivals[name] = batch.spelled(name)
        if self._word is None and self.name in batch.titles:
            self._find_word(batch)
        if not self.name and batch.titles and len(batch.titles) > self._most_fields:
            self._missing = self._lack(batch, list(ranks))
            self._most_fields = 2 * len(batch.titles) if batch.lines else -1
        if batch.format == "csv" and batch.lines and not ranks:  # later rows bring no new columns
            self.check()
        return before != (self.name, bool(self._word))

    def check(self) -> None:
        """At the end of the log."""
        if not self.name:
            raise self._missing or ConfigError("it has no rows or events: export some uplinks")
        if len(self._rivals) > 1:
            names = self._rivals.values()
            raise ConfigError(f"{listed(names)} could each be the counter: give {either('counter', names)}")

    def cells(self, batch: Batch) -> list[str]:
        """Each record's counter, or ABSENT. An uplink's blank is empty: skipped, it would pass for a loss."""
        cells = batch.column(self.name) if self.name in batch.titles else [ABSENT] * len(batch.lines)
        if self._word:
            find = finder(self._word)
            return [next(iter(find(cell)), ABSENT) for cell in cells]
        if batch.counter is not None or (min(cells)[:1].isdigit() and max(cells)[:1].isdigit()):
            return cells
        omits_zero = self._omits_zero(batch)
        has_port = batch.has("fport") if is_frame_counter(self.name) else omits_zero
        return list(map(_counter_cell, cells, omits_zero, has_port))

    def _omits_zero(self, batch: Batch) -> list[bool]:
        """The uplinks of servers that leave out a counter of 0: The Things Stack, and ChirpStack v4."""
        if self.name == "fhdr.fcnt":
            return batch.has("fhdr")
        if self.name != "fcnt":
            return [False] * len(batch.lines)
        marks = zip(batch.has("uplinkmessage"), batch.has("deviceinfo"), batch.has("rxinfo"), strict=True)
        return [message or (device and reception) for message, device, reception in marks]

    def _is_fit(self, batch: Batch, name: str, rank: int) -> bool:
        if rank == WEAK and name not in self._rivals:
            return is_dense(_sample(batch, name)[1])
        return any(batch.has(name))

    def _take(self, batch: Batch, name: str, rank: int) -> None:
        self.name, self.title, self._rank, self._word = name, batch.titles[name], rank, None
        self._rivals = {name: batch.spelled(name)}
        if self.title.isdecimal():
            self.title = f"column {self.title}"
        if rank == WEAK and not has_gaps(_sample(batch, name)[1]):  # it may be the receiver's own count
            for spelled, numbers in _samples(batch).items():
                if counts_packets(numbers) and has_gaps(numbers) and not is_measure(field_name(spelled)):
                    self._rivals[field_name(spelled)] = spelled

    def _find_word(self, batch: Batch) -> None:
        cells = list(compress(batch.column(self.name), batch.has(self.name)))[: 4 * _SAMPLE]
        holder, _, word = (self._wanted or "").rpartition(":")
        if holder and field_name(batch.by_number(holder)) == self.name:
            self._word = field_name(word)
        elif 2 * sum(whole_number(cell) is not None for cell in cells) >= len(cells) > 0:
            self._word = ""
        elif any(cell.lstrip().startswith("{") and "dev" in cell.casefold() for cell in cells):
            raise ConfigError(
                f"{self.title!r} holds whole events: save them alone, one to a line, and read that"
            )
        else:
            self._word = _word_in(cells, f"{batch.spelled(self.name)}:")
        if self._word:
            self.title += f", after {self._word!r}"

    def _lack(self, batch: Batch, named: list[str]) -> ConfigError:
        if named and not any(batch.has(named[0])):
            blank = f"no numbers under {batch.titles[named[0]]!r}"
            if not batch.lines:
                return ConfigError(f"found {blank}: export some uplinks")
            return no_counter(None, f"and {blank}", _samples(batch))
        if not batch.lines:
            return ConfigError("it has a header but no rows: export some uplinks")
        titles = listed(batch.titles.values(), 20)
        where = f"among {titles}"
        if batch.format == "csv" and all(map(str.isdecimal, batch.titles.values())):
            where = f"in its {len(batch.titles)} columns, which have numbers for names"
        return no_counter(self._wanted, where, _samples(batch))


def _counter_cell(cell: str, omits_zero: bool, has_port: bool) -> str:
    if cell == ABSENT:
        return "0" if omits_zero else ABSENT
    return ("" if omits_zero or has_port else ABSENT) if is_blank(cell) else cell


def _word_in(cells: list[str], prefix: str) -> str | None:
    numbers = numbers_by_word(cells)
    is_only = len(numbers) == 1 and not next(iter(numbers)).isdecimal()
    return counting_word(numbers, prefix) or (next(iter(numbers)) if is_only else None)


def _sample(batch: Batch, name: str) -> tuple[list[str], list[int]]:
    """A field's first values, and those as numbers if many are whole."""
    cells = [cell for cell in batch.column(name) if not is_blank(cell)][:_SAMPLE]
    numbers = [number for number in whole_numbers(cells) if number is not None]
    return cells, numbers if 3 * len(numbers) > len(cells) else []


def _samples(batch: Batch) -> Numbers:
    found, in_words = {}, {}
    for name in list(batch.titles)[:_MOST_FIELDS]:
        cells, numbers = _sample(batch, name)
        if numbers:
            found[batch.spelled(name)] = numbers
            continue
        worded = {word: each for word, each in numbers_by_word(cells).items() if not word.isdecimal()}
        for word, each in worded.items():
            if counter_rank(word) < WEAK or counts_packets(each):
                needs_word = len(worded) > 1 and counter_rank(word) >= WEAK
                in_words[batch.spelled(name) + f":{word}" * needs_word] = each
    return found | in_words
