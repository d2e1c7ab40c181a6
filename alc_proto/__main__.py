"""The entry point of `alc` and of `python -m alc_proto`."""

import gc
import os
import signal


def main() -> None:
    # Until the commands have loaded, there is nothing to finish.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(130))
    # What is loaded lives to the end. Not searching it for garbage takes a fifth off a short command.
    gc.disable()
    from alc_proto.cli import app

    gc.freeze()
    gc.enable()
    app.main()


if __name__ == "__main__":
    main()
