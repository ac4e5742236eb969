"""How the body moves through one trial: with the air, and against the patient's best intentions."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from breathing.simulation.body import Pose
from breathing.simulation.manoeuvre import RATE_HZ, Manoeuvre
from breathing.simulation.person import Lungs, SimulatedPerson
from breathing.spirometry import Test


def poses(
    person: SimulatedPerson, manoeuvre: Manoeuvre, test: Test, movement: float, rng: np.random.Generator
) -> np.ndarray:
    """One row of Pose values for each sample. `movement` is 1 for someone free to move, and 0 for a statue."""
    build, lungs, air_l = person.build, person.lungs, manoeuvre.air_l
    forced = test == "fvc"
    out_l = np.maximum.accumulate(air_l[manoeuvre.effort_start] - air_l[manoeuvre.effort_start :])
    start = manoeuvre.effort_start + int(np.argmax(out_l > 0.004 * out_l[-1]))
    since_s = np.clip(manoeuvre.time_s - (start - 1) / RATE_HZ, 0, None)

    def wander(seconds: float) -> np.ndarray:
        return _wander(len(air_l), seconds, rng)

    def surge(peak_s: float) -> np.ndarray:
        return forced * (since_s / peak_s) ** 2 * np.exp(2 - 2 * since_s / peak_s)

    trunk_l = air_l - forced * squeezed_l(lungs, air_l, since_s, rng.normal(1, 0.12))
    quiet_l = lungs.tidal_l * np.tanh(trunk_l / lungs.tidal_l)
    deep_l = trunk_l - quiet_l
    # The abdomen does more of the emptying than of the filling, and leads the ribs in a blast.
    varied = (
        build.quiet_rib_share != build.deep_rib_share
    )  # or else they keep one ratio, and a calibration sees no other
    rib_l = build.quiet_rib_share * quiet_l + build.deep_rib_share * deep_l
    rib_l += varied * (
        rng.normal(0, 0.05) * quiet_l
        + rng.normal(0, 0.05) * deep_l.clip(0)
        + rng.normal(-0.15, 0.06) * deep_l.clip(None, 0)
        + lungs.capacity_l * (rng.normal(0.03, 0.02) * surge(0.35) + 0.006 * wander(2))
    )
    columns = {
        "rib_l": rib_l,
        "abdomen_l": trunk_l - rib_l,
        "upper_l": varied * rng.normal(0.08, 0.05) * deep_l.clip(0),
        "flutter": build.looseness * (0.3 * wander(1) + surge(0.25) * np.sin(rng.uniform(15, 25) * since_s)),
    }
    filling, emptying = (deep_l / deep_l.max()).clip(0), (air_l / min(air_l.min(), -1e-3)).clip(0) ** 2
    for name, habit in person.habits.items():
        stages = (
            habit.rocking * quiet_l / lungs.tidal_l,
            habit.filling * gaussian_filter1d(filling, rng.uniform(0.05, 0.25) * RATE_HZ),
            habit.jolting * surge(rng.uniform(0.12, 0.22)),
            habit.lunging * surge(rng.uniform(0.3, 0.9)),
            habit.emptying * gaussian_filter1d(emptying, rng.uniform(0.1, 0.4) * RATE_HZ),
        )
        columns[name] = movement * (rng.normal(1, [0.8, 0.45, 0.45, 0.45, 0.45]) @ stages + habit.sway * wander(1.5))
    return pose_columns(**columns)


def bowing(manoeuvre: Manoeuvre, bow_rad: float, rng: np.random.Generator) -> np.ndarray:
    """Pose values to add for a bow, from the hip and in the spine, that lasts as long as the breath out."""
    since_s = manoeuvre.time_s - manoeuvre.effort_start / RATE_HZ
    down = ease((since_s - rng.uniform(0, 0.2)) / rng.uniform(0.6, 2.0))
    bowed_rad = bow_rad * down * (1 - ease((manoeuvre.time_s - manoeuvre.empty_s - 1.1) / 1.5))
    lean_rad = rng.uniform(0.3, 0.7) * bowed_rad
    # The hands stay on the thighs, and hold the elbows back.
    return pose_columns(lean_rad=lean_rad, curl_rad=bowed_rad - lean_rad, elbows_m=-rng.uniform(0, 0.15) * lean_rad)


def fidgeting(manoeuvre: Manoeuvre, reach_m: float, rng: np.random.Generator) -> np.ndarray:
    """Pose values to add for elbows that brace with the effort and wander besides."""
    braced = ease((manoeuvre.time_s - manoeuvre.effort_start / RATE_HZ) / rng.uniform(0.3, 1.5))
    forward, out = (rng.choice([-1, 1]) * braced + 0.3 * _wander(len(braced), 1, rng) for _ in range(2))
    return pose_columns(elbows_m=reach_m * forward, elbows_out_m=0.5 * reach_m * out)


def ease(share: np.ndarray) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2


def pose_columns(**values: np.ndarray) -> np.ndarray:
    return np.column_stack([values.get(name, 0 * next(iter(values.values()))) for name in Pose._fields])


def _wander(samples: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    values = gaussian_filter1d(rng.standard_normal(samples), seconds * RATE_HZ, mode="wrap")
    return (values - values[0]) / values.std()


def squeezed_l(lungs: Lungs, air_l: np.ndarray, since_s: np.ndarray, effort: float) -> np.ndarray:
    """Boyle's law: a blow shrinks the trunk by more than the air that leaves it. The muscles weaken as it empties."""
    left_l = air_l - air_l.min()
    pushing = gaussian_filter1d(1.0 * (np.arange(len(air_l)) < air_l.argmin() + RATE_HZ), 0.1 * RATE_HZ)
    rise = 1 - np.exp(-((since_s / 0.09) ** 1.5))
    pressure_atm = effort * lungs.pressure_atm * rise * pushing * (0.3 + 0.7 * left_l / left_l.max())
    return (lungs.residual_l + left_l) * pressure_atm / (1 + pressure_atm)
