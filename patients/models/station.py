import hashlib
import uuid
from datetime import timedelta

from django.db import models
from django.utils import timezone

from breathing.errors import Refusal
from breathing.spirometry.measures import TEST_NAMES
from patients.models.trial import Trial, stored_name

_SILENCE = timedelta(seconds=8)


def hash_of(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


class Station(models.Model):
    """A computer with a camera. Until a member of staff enters its code, its token opens nothing.

    A computer's second camera is a station too, which is paired and revoked with the first.
    """

    name = models.CharField(max_length=60)
    token_hash = models.CharField(max_length=64, unique=True)
    code = models.CharField(max_length=8, blank=True)
    paired_at = models.DateTimeField(null=True)
    camera = models.CharField(max_length=20, blank=True)
    software_version = models.CharField(max_length=40, blank=True)
    front_token_hash = models.CharField(max_length=64, blank=True)  # for a second camera, the first one's
    rig = models.ForeignKey("Rig", models.PROTECT, null=True, related_name="stations")
    side = models.CharField(max_length=5, blank=True)  # in the rig

    channel = models.CharField(max_length=200, blank=True)  # of its socket, while it is connected
    seen_at = models.DateTimeField(null=True)
    problem = models.TextField(blank=True)

    # The session whose capture page is open on it. The page renews this for as long as it is.
    session = models.ForeignKey("Session", models.SET_NULL, null=True, related_name="+")
    held_until = models.DateTimeField(null=True)

    class Meta:
        ordering = ["name", "pk"]

    def __str__(self) -> str:
        return self.name

    @classmethod
    def any_paired(cls) -> bool:
        return cls.objects.exclude(paired_at=None).exists()

    @property
    def online(self) -> bool:
        return bool(self.channel and self.seen_at and timezone.now() - self.seen_at < _SILENCE)

    @property
    def held(self) -> bool:
        return bool(self.session_id and self.held_until and self.held_until > timezone.now())

    @property
    def is_back(self) -> bool:
        return self.side == "back" if self.rig_id else bool(self.front_token_hash)

    def first_camera(self) -> "Station | None":
        return Station.objects.filter(token_hash=self.front_token_hash).first()

    def back_station(self) -> "Station | None":
        return self.rig.stations.filter(side="back").first() if self.rig and not self.is_back else None

    def live_capture(self) -> "Capture | None":
        return self.captures.filter(state__in=Capture.LIVE).first()

    @property
    def is_monitoring(self) -> bool:
        return self.monitoring_sessions.exclude(state="ended").exists()

    def serving(self) -> int | None:
        """The one session that may see and use this station now. While it monitors breathing, 0, which none is."""
        if self.is_monitoring:
            return 0
        capture = self.live_capture()
        return capture.session_id if capture else self.session_id if self.held else None

    def check_online(self) -> None:
        if not (self.paired_at and self.online):
            raise Refusal("The station is offline. Start “pft station” on its computer, or choose another.")

    def status_for(self, session_id: int | None = None) -> str:
        if not (self.paired_at and self.online):
            return "offline"
        if self.serving() not in (None, session_id):
            return "busy"
        return "not ready" if self.problem else "ready"


class Capture(models.Model):
    """One press of Start. It names its session from the outset, so its frames can land nowhere else.

    With two cameras there is one for each. The front's has the rig and the trial, and the back's names the front's.
    """

    class State(models.TextChoices):
        RECORDING = "recording"
        STOPPING = "stopping"
        UPLOADING = "uploading"
        STORED = "stored"
        DISCARDED = "discarded"
        FAILED = "failed"

    LIVE = (State.RECORDING, State.STOPPING)
    OPEN = (*LIVE, State.UPLOADING)

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    station = models.ForeignKey(Station, models.PROTECT, related_name="captures")
    session = models.ForeignKey("Session", models.PROTECT, related_name="captures")
    test = models.CharField(max_length=3, choices=TEST_NAMES)
    stage = models.CharField(max_length=4, choices=Trial.Stage)
    calibrating = models.BooleanField()
    camera = models.CharField(max_length=20)
    state = models.CharField(max_length=10, choices=State, default=State.RECORDING)
    trial = models.OneToOneField(Trial, models.PROTECT, null=True)
    rig = models.ForeignKey("Rig", models.PROTECT, null=True, related_name="+")
    front = models.OneToOneField("self", models.PROTECT, null=True, related_name="back")
    clock = models.JSONField(null=True)  # how its camera's clock runs against its station's and the server's
    traces = models.FileField(upload_to=stored_name, blank=True)  # of its own wall, if there are two
    recording = models.FileField(upload_to=stored_name, blank=True)  # the back's; the front's is the trial's
    problem = models.TextField(blank=True)
    frames = models.PositiveIntegerField(null=True)
    dropped = models.PositiveIntegerField(null=True)  # by the timestamps, whoever dropped them
    overruns = models.PositiveIntegerField(null=True)  # those of them that the station had no time for
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["created_at"]
        constraints = [
            models.UniqueConstraint(
                fields=["station"],
                condition=models.Q(state__in=["recording", "stopping"]),
                name="one_live_capture_on_a_station",
            )
        ]

    def __str__(self) -> str:
        return f"Capture {self.pk}"
