"""The rate methods. A new one is a module here and a line in `METHODS`."""

from breathing.errors import Refusal
from breathing.frames import Intrinsics
from breathing.monitoring.method import Method
from breathing.monitoring.methods import auto, kinres, neck, sleep, torso_model
from breathing.monitoring.reducer import Reducer

METHODS: dict[str, Method] = {
    "auto": auto.METHOD,
    "torso-model": torso_model.METHOD,
    "kinres": kinres.METHOD,
    "neck": neck.METHOD,
    "sleep": sleep.METHOD,
}


def check_method(name: str) -> None:
    if name not in METHODS:
        raise Refusal.of("unknown_rate_method", name=name, methods=", ".join(METHODS))


def start_reducer(name: str, intrinsics: Intrinsics | None = None, point: tuple[float, float] | None = None) -> Reducer:
    """For depth frames given `intrinsics`, otherwise for pictures.

    `point` is the pit of the neck, in shares of the upright picture's width and height.
    """
    check_method(name)
    method = METHODS["neck" if name == "auto" and intrinsics is None else name]
    if method.takes == "video" and intrinsics:
        raise Refusal.of("method_needs_video", name=name)
    if method.takes == "depth" and not intrinsics:
        raise Refusal.of("method_needs_depth", name=name)
    assert method.reducer
    return method.reducer(intrinsics or point)
