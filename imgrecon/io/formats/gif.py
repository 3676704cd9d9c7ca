"""GIF, through imageio."""

from imgrecon.io.formats.pillow import read_frames
from imgrecon.io.picture import Picture
from imgrecon.io.request import Request


def read(request: Request) -> Picture:
    with request.path.open("rb") as file:
        return read_frames(request, file)
