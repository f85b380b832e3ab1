"""The drivers over the protocols that real instruments use."""

import threading

import pytest

from fbglab_drivers import BadRecord, LinkError, OperationCancelled
from fbglab_drivers.emulators import GENERATOR_MODELS, SCOPE_MODELS

EACH = [("infiniium", "hislip"), ("tektronix", "vxi11"), ("lecroy", "vicp"), ("rohde-schwarz", "socket")]


@pytest.mark.parametrize(
    ("model", "transport"),
    [*((model, way) for model in SCOPE_MODELS for way in ("vxi11", "hislip")), ("lecroy", "vicp")],
)
def test_blocks_of_many_frames_arrive_whole(scope_rig, model, transport):
    """https://github.com/pyvisa/pyvisa/issues/431"""
    rig = scope_rig(model, transport)
    rig.configure(samples=100_000, sample_bytes=2)
    for _ in range(2):
        rig.check(rig.scope.capture())


@pytest.mark.parametrize("transport", ["vxi11", "hislip"])
@pytest.mark.parametrize("model", GENERATOR_MODELS)
def test_uploads_arrive_whole(generator_rig, model, transport):
    rig = generator_rig(model, transport)
    volts = rig.load(64)
    rig.generator.start()
    rig.check(volts)


@pytest.mark.parametrize(("model", "transport"), EACH)
def test_a_block_that_ends_on_a_chunk_boundary(scope_rig, model, transport):
    rig = scope_rig(model, transport)
    rig.configure(channels=(1,), ranges_v=(0.8,), offsets_v=(0.0,), samples=2**19, sample_bytes=2)
    rig.check(rig.scope.capture())


@pytest.mark.parametrize(("model", "transport"), EACH)
def test_broken_blocks_and_links_are_errors_that_leave_no_thread_behind(scope_rig, model, transport):
    before = set(threading.enumerate())
    rig = scope_rig(model, transport)
    rig.configure()
    rig.scope.capture()
    for how, error in (("short", BadRecord), ("disconnect", LinkError), ("stall", LinkError)):
        workers = [thread for thread in set(threading.enumerate()) - before if thread.name == "fbglab-visa"]
        rig.emulator.short_blocks(1, how)
        with pytest.raises(error), rig.scope.link.patience(0.5 if how == "stall" else 60):
            rig.scope.capture()
        rig.check(rig.scope.capture())
        for thread in workers:
            thread.join(20)
        assert workers and not any(thread.is_alive() for thread in workers)


@pytest.mark.parametrize(("model", "transport"), EACH)
def test_a_cancel_ends_a_stalled_transfer(scope_rig, model, transport):
    rig = scope_rig(model, transport, cancel=(cancel := threading.Event()), timeout_s=60)
    rig.configure()

    def stall_the_second_channel(fraction):
        rig.emulator.short_blocks(1, "stall")
        threading.Timer(0.2, cancel.set).start()

    with pytest.raises(OperationCancelled):
        rig.scope.capture(progress=stall_the_second_channel)
    assert not any("Timeout" in line or "VI_ERROR_TMO" in line for line in rig.lines)
    cancel.clear()
    rig.emulator.short_blocks(0)
    rig.check(rig.scope.capture())
