"""Reads a dashboard's view without a terminal."""

from alc_proto.cli.dashboard.lines import crop


async def text(view, width=120, height=40):
    await view.refresh()
    lines = view.frame(width, height)[:height]
    return "\n".join("".join(piece for piece, _ in crop(line, width)) for line in lines)
