"""The live bench, real or simulated: `acquire` for a run, `Session` for a live loop, `Bench` for captures."""

from fbglab.bench.acquisition import acquire
from fbglab.bench.bench import Bench
from fbglab.bench.session import Session
from fbglab.bench.status import Event, Status, Update

__all__ = ["Bench", "Event", "Session", "Status", "Update", "acquire"]
