"""Put an acquisition's two cameras on one clock, from what their stations measured."""

from typing import Any

from breathing.rig.clocks import Timing
from patients.models import Acquisition


def back_to_front(acquisition: Acquisition) -> Timing | None:
    """None if a station was stopped, or could not reach the server, before it had compared its clock."""
    clocks = [acquisition.back.clock, acquisition.front.clock]
    if not all(clocks):
        return None
    timings = [Timing(*clock["camera_to_station"]) for clock in clocks]
    if clocks[0]["process"] != clocks[1]["process"]:
        if not all(clock["station_to_server"] for clock in clocks):
            return None
        timings = [own.then(Timing(*clock["station_to_server"])) for own, clock in zip(timings, clocks, strict=True)]
    return timings[0].then(timings[1].inverse())


def rig_of(acquisition: Acquisition) -> dict[str, Any]:
    """The rig.json of this acquisition."""
    assert acquisition.rig
    timing = back_to_front(acquisition)
    return acquisition.rig.stored | ({"clock": {"offset_s": timing.offset_s, "drift": timing.drift}} if timing else {})
