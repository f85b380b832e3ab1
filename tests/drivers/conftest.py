import contextlib
import socket

import pytest

from fbglab_drivers import open_generator, open_scope
from fbglab_drivers.emulators import GeneratorEmulator, ScopeEmulator
from tests.drivers.rigs import GeneratorRig, ScopeRig, Tones


@pytest.fixture(autouse=True)
def only_own_servers(monkeypatch):
    """Fail a test in which anything connects or sends to other than a port that the test itself bound."""
    ours, strays = set(), []
    bind = socket.socket.bind

    def note(self, address):
        bind(self, address)
        ours.add(("127.0.0.1", self.getsockname()[1]))

    def guarded(call):
        def guard(self, *arguments):
            if arguments[-1] not in ours:
                strays.append(arguments[-1])
                raise PermissionError(f"{arguments[-1]} is not a server of this test")
            return call(self, *arguments)

        return guard

    monkeypatch.setattr(socket.socket, "bind", note)
    for name in ("connect", "connect_ex", "sendto"):
        monkeypatch.setattr(socket.socket, name, guarded(getattr(socket.socket, name)))
    yield
    assert not strays


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def scope_rig(stack, monkeypatch):
    def make(model, transport="socket", **options):
        tones, lines = Tones(), []
        emulator = stack.enter_context(ScopeEmulator(model, tones, transport=transport))
        if transport == "vicp":
            # A VICP address cannot name a port.
            pyvicp = pytest.importorskip("pyvicp")
            client = pyvicp.Client
            monkeypatch.setattr(pyvicp, "Client", lambda host, _, **rest: client(host, emulator.port, **rest))
        scope = open_scope(emulator.resource, backend="py", transcript=lines.append, **options)
        return ScopeRig(stack.enter_context(scope), emulator, tones, lines)

    return make


@pytest.fixture
def generator_rig(stack):
    def make(model, transport="socket", **options):
        lines = []
        emulator = stack.enter_context(GeneratorEmulator(model, transport=transport))
        generator = open_generator(emulator.resource, backend="py", transcript=lines.append, **options)
        return GeneratorRig(stack.enter_context(generator), emulator, lines)

    return make
