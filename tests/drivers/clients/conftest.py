import importlib

import pytest


@pytest.fixture
def client():
    """Import a module of someone else's client, or skip."""

    def load(module):
        package = module.partition(".")[0]
        pytest.importorskip(package, reason=f"{package} is not installed: pip install -e '.[clients]'")
        return importlib.import_module(module)

    return load


@pytest.fixture
def qcodes(client, stack):
    """Connect a QCoDeS driver, given by its module and class, to an emulator."""

    def connect(module, name, emulator, **options):
        driver = getattr(client(module), name)(name.lower(), emulator.resource, visalib="@py", **options)
        stack.callback(driver.close)
        return driver

    return connect
