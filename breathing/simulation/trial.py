"""One simulated trial: its frames, its spirometer's file and its true values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from breathing.frames import Frame, Recording
from breathing.recordings.rig import Rig, Side
from breathing.simulation.body import Body
from breathing.simulation.camera import Room, Scene, Seat, Seating, Viewpoint
from breathing.simulation.manoeuvre import RATE_HZ, Flaw, Manoeuvre, breathe
from breathing.simulation.movement import bowing, fidgeting, pose_columns, poses
from breathing.simulation.person import SimulatedPerson
from breathing.simulation.sensor import KINECT_V2, Lens
from breathing.spirometry import Curve, Measurement, Test, measure_curve

MOVEMENT = {"none": 0.0, "still": 0.5, "free": 1.0}
_RECLINE_DEG = {"wheelchair": 6, "bed": -4}  # beyond a chair's


@dataclass(frozen=True)
class Hardships:
    """How a trial departs from an ideal one."""

    seat: Seat = "chair"
    hand_held: bool = False  # the spirometer, if there is one
    dark_cloth: bool = False
    bow_deg: float = 0.0
    elbows_m: float = 0.0
    jump_mm: float = 0.0  # of every depth, at the blast
    drift_mm_per_s: float = 0.0
    flaw: Flaw = ""


IDEAL = Hardships()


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
    hardships: Hardships = IDEAL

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
        at_frames = np.column_stack([np.interp(times_s, self.manoeuvre.time_s, column) for column in self.poses.T])
        jumped = times_s > self.manoeuvre.effort_start / RATE_HZ + 0.05
        shifts_mm = self.hardships.jump_mm * jumped + self.hardships.drift_mm_per_s * times_s
        for time_s, depth_mm in zip(times_s.tolist(), scene.film(at_frames, shifts_mm, rng), strict=True):
            progress(time_s / times_s[-1])
            yield Frame(time_s, depth_mm)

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
    hardships: Hardships = IDEAL,
) -> SimulatedTrial:
    """The person's trial of this `number`: the same arguments always give the same trial.

    With a `rig`, a second camera films the back, and the person sits on a stool unless there is a `backrest`.
    """
    rng = np.random.default_rng([person.seed, 2, number])
    manoeuvre = breathe(person.lungs, test, rng, hardships.flaw)
    seating = Seating(
        distance_m + 0.1 + rng.normal(0, 0.04),
        sideways_m=rng.normal(0, 0.03),
        lens_height_m=rng.normal(0.38, 0.02),
        recline_rad=np.radians(rng.normal(4, 1.5) + _RECLINE_DEG.get(hardships.seat, 0)),
        turn_rad=np.radians(rng.normal(0, 2.5)),
        pitch_rad=np.radians(rng.normal(0, 1)),
    )
    holding = ((-1,), (1,), (-1, 1))[person.seed % 3] if with_spirometer and hardships.hand_held else ()
    body, front = Body(person, seating.recline_rad, seating.turn_rad, number, holding), Viewpoint.in_front(seating)
    room = Room(with_spirometer and not holding, seat=hardships.seat)
    if rig:
        room = Room.of_rig(rig, "front", distance_m, room.with_spirometer, backrest)
    scene = Scene(body, lens, front, room, hardships.dark_cloth)
    movements = poses(person, manoeuvre, test, MOVEMENT[movement], rng)
    own = np.random.default_rng([person.seed, 6, number])
    movements += bowing(manoeuvre, np.radians(hardships.bow_deg), own) + fidgeting(manoeuvre, hardships.elbows_m, own)
    movements += pose_columns(hand=np.full(len(movements), own.uniform(0.94, 1) * bool(holding)))
    times_s = _frame_times_s(manoeuvre.time_s[-1], lens.fps, rng)
    spirometer_start, back = int(rng.uniform(0.2, 1) * RATE_HZ), None
    if rig:
        back_times_s = _frame_times_s(manoeuvre.time_s[-1], lens.fps, rng) + rng.uniform(0.2, 0.8) / lens.fps
        room = Room.of_rig(rig, "back", distance_m, room.with_spirometer, backrest)
        back = Scene(body, lens, front.behind(rig), room, hardships.dark_cloth), back_times_s
    return SimulatedTrial(test, lens, scene, manoeuvre, movements, times_s, spirometer_start, rig, back, hardships)


def _frame_times_s(duration_s: float, fps: float, rng: np.random.Generator) -> np.ndarray:
    """Frames come a little unevenly, and drop singly or two at a time."""
    times_s = np.arange(0, duration_s, 1 / fps)
    times_s[1:] += rng.normal(0, 0.02 / fps, len(times_s) - 1)
    chance = rng.random(len(times_s))
    dropped = (chance < 0.01) | (np.roll(chance, 1) < 0.003)
    dropped[0] = False
    return times_s[~dropped]
