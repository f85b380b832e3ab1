"""The live bench, real or simulated: `acquire` a run, keep a `Session` going, or `check` the set-up."""

from fbglab.bench.acquisition import acquire
from fbglab.bench.bench import Bench
from fbglab.bench.checks import Step, check, check_connection
from fbglab.bench.session import Session
from fbglab.bench.status import Event, Status, Update

__all__ = ["Bench", "Event", "Session", "Status", "Step", "Update", "acquire", "check", "check_connection"]
