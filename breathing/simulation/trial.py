"""One simulated trial: its frames, its spirometer's file and its true values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from breathing.frames import Frame, Recording
from breathing.recordings.rig import Rig, Side
from breathing.simulation.body import Body, Pose
from breathing.simulation.camera import KINECT_V2, Lens, Room, Scene, Seating, Viewpoint
from breathing.simulation.manoeuvre import RATE_HZ, Manoeuvre, breathe
from breathing.simulation.movement import poses
from breathing.simulation.person import SimulatedPerson
from breathing.spirometry import Curve, Measurement, Test, measure_curve

MOVEMENT = {"none": 0.0, "still": 0.5, "free": 1.0}


@dataclass(frozen=True)
class SimulatedTrial:
    test: Test
    lens: Lens
    scene: Scene
    manoeuvre: Manoeuvre
    poses: np.ndarray
    frame_times_s: np.ndarray
    spirometer_start: int
    rig: Rig | None = None  # the true one
    back: tuple[Scene, np.ndarray] | None = None  # the back camera's scene and frame times

    def recording(self, progress: Callable[[float], None] = lambda share: None, side: Side = "front") -> Recording:
        """Both sides are on one clock."""
        if side == "front":
            scene, times_s = self.scene, self.frame_times_s
        elif self.back:
            scene, times_s = self.back
        else:
            raise ValueError("this trial was simulated with no rig")
        rng = np.random.default_rng(len(self.poses) + 100_000 * (side == "back"))
        frames = self._frames(scene, times_s, rng, progress)
        return Recording(self.lens.intrinsics, frames, len(times_s), simulated=True)

    def _frames(
        self, scene: Scene, times_s: np.ndarray, rng: np.random.Generator, progress: Callable[[float], None]
    ) -> Iterator[Frame]:
        at_frames = [np.interp(times_s, self.manoeuvre.time_s, column) for column in self.poses.T]
        for time_s, *pose in zip(times_s.tolist(), *at_frames, strict=True):
            progress(time_s / times_s[-1])
            yield Frame(time_s, scene.depth_mm(Pose(*pose), rng))

    def truth(self) -> Measurement:
        """What a perfect spirometer would report."""
        return measure_curve(Curve.from_volume(self.manoeuvre.time_s, -self.manoeuvre.air_l), self.test)

    def spirometer_csv(self) -> bytes:
        exhaled_l = -self.manoeuvre.air_l[self.spirometer_start :]
        rows = (f"{sample / RATE_HZ:.2f},{volume_l:.4f}\n" for sample, volume_l in enumerate(exhaled_l - exhaled_l[0]))
        return ("Simulated spirometer\ntime_s,volume_l\n" + "".join(rows)).encode()


def simulate_trial(
    person: SimulatedPerson,
    test: Test,
    number: int,
    *,
    movement: str = "still",
    lens: Lens = KINECT_V2,
    distance_m: float = 1.5,
    with_spirometer: bool = False,
    rig: Rig | None = None,
    backrest: bool = False,
) -> SimulatedTrial:
    """The person's trial of this `number`: the same arguments always give the same trial.

    With a `rig`, a second camera films the back, and the person sits on a stool unless there is a `backrest`.
    """
    rng = np.random.default_rng([person.seed, 2, number])
    manoeuvre = breathe(person.lungs, test, rng)
    seating = Seating(
        distance_m + 0.1 + rng.normal(0, 0.04),
        sideways_m=rng.normal(0, 0.03),
        lens_height_m=rng.normal(0.38, 0.02),
        recline_rad=np.radians(rng.normal(4, 1.5)),
        turn_rad=np.radians(rng.normal(0, 2.5)),
        pitch_rad=np.radians(rng.normal(0, 1)),
    )
    body, front = Body(person, seating.recline_rad, seating.turn_rad, number), Viewpoint.in_front(seating)
    room = Room.of_rig(rig, "front", distance_m, with_spirometer, backrest) if rig else Room(with_spirometer)
    scene = Scene(body, lens, front, room, rng)
    movements = poses(person, manoeuvre, test, MOVEMENT[movement], rng)
    times_s = _frame_times_s(manoeuvre.time_s[-1], lens.fps, rng)
    spirometer_start, back = int(rng.uniform(0.2, 1) * RATE_HZ), None
    if rig:
        back_times_s = _frame_times_s(manoeuvre.time_s[-1], lens.fps, rng) + rng.uniform(0.2, 0.8) / lens.fps
        room = Room.of_rig(rig, "back", distance_m, with_spirometer, backrest)
        back = Scene(body, lens, front.behind(rig), room, rng), back_times_s
    return SimulatedTrial(test, lens, scene, manoeuvre, movements, times_s, spirometer_start, rig, back)


def _frame_times_s(duration_s: float, fps: float, rng: np.random.Generator) -> np.ndarray:
    """Frames come a little unevenly, and drop singly or two at a time."""
    times_s = np.arange(0, duration_s, 1 / fps)
    times_s[1:] += rng.normal(0, 0.02 / fps, len(times_s) - 1)
    chance = rng.random(len(times_s))
    dropped = (chance < 0.01) | (np.roll(chance, 1) < 0.003)
    dropped[0] = False
    return times_s[~dropped]
