"""The entry point of `alc` and of `python -m alc_proto`."""

import os
import signal


def main() -> None:
    # Until the commands have loaded, there is nothing to finish.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(130))
    from alc_proto.cli import app

    app.main()


if __name__ == "__main__":
    main()
