"""How a target reads the fuzzer's input."""


class Tape:
    """The input as a run of choices. Past its end, every choice is 0."""

    def __init__(self, data):
        self.rest = data

    def take(self, size):
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def pick(self, below):
        return int.from_bytes(self.take(((below - 1).bit_length() + 7) // 8)) % below

    def choose(self, options):
        return options[self.pick(len(options))]
