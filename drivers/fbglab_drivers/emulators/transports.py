"""The ways in which messages reach an emulated instrument."""

import io
from collections.abc import Callable

from fbglab_drivers.emulators.device import BrokenReply, Device

Send = Callable[[bytes], None]


def raw_socket(device: Device, stream: io.BufferedIOBase, send: Send) -> None:
    """Messages end in a line feed, and nothing marks the end of a reply."""
    while True:
        try:
            send(device.execute(*device.read(stream)))
        except BrokenReply as broken:
            send(broken.start)
            if broken.hang_up:
                return


TRANSPORTS: dict[str, tuple[str, Callable[[Device, io.BufferedIOBase, Send], None]]] = {
    "socket": ("TCPIP0::{host}::{port}::SOCKET", raw_socket),
}
