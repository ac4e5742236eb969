"""Who may use each route, and what the audit log calls it. A route that is not listed here is closed to everybody."""

from typing import NamedTuple

from django.contrib.auth.models import AnonymousUser

from patients.models import Staff

ANYBODY = frozenset({"anybody"})  # these show no record, or check a token of their own
STAFF = frozenset({"technician", "physician", "administrator"})
CLINICAL = frozenset({"technician", "physician"})
PHYSICIAN = frozenset({"physician"})
ADMINISTRATOR = frozenset({"administrator"})


class Rule(NamedTuple):
    roles: frozenset[str]
    what: str = ""  # with none, only a refusal is logged
    changers: frozenset[str] | None = None  # where fewer may send the form than may see the page

    def admits(self, user: Staff | AnonymousUser, changing: bool = False) -> bool:
        roles = self.changers if changing and self.changers else self.roles
        return roles == ANYBODY or (isinstance(user, Staff) and not roles.isdisjoint(user.roles))


CLOSED = Rule(frozenset())


def _rules(roles: frozenset[str], **what: str) -> dict[str, Rule]:
    return {name: Rule(roles, words) for name, words in what.items()}


PAGES = {
    **_rules(ANYBODY, login="", first_account="", oidc_authentication_init="", oidc_authentication_callback=""),
    **_rules(STAFF, logout="", still_here="", logo="", password="own password", codes="own one-time codes"),
    "home": Rule(STAFF, "the home page's lists"),  # which sends a bare administrator on to their own pages
    **_rules(
        CLINICAL,
        search="a search for patients",
        worklist="a worklist",
        new_patient="registration",
        import_patients="",
        preview_patients="a patient list's import",
        patient="the history",
        edit_patient="the patient's details",
        calibration="the calibration",
        history_pdf="the longitudinal report",
        patient_results="all results as CSV",
        import_results="",
        preview_results="an import of results",
        test_now="",
        new_session="a new session",
        session="a session",
        edit_session="a session's details",
        session_pdf="a session's report",
        signed_pdf="a signed report",
        comment="a note between staff",
        session_results="a session's results as CSV",
        session_curves="a session's curves as CSV",
        session_fhir="a session's FHIR bundle",
        new_trial="a new trial",
        choose_next="",
        move_trial="a trial's move",
        move_session="a session's move",
        move_monitoring="a monitoring session's move",
        bring_up_to_date="results that were out of date",
        calibrate_afresh="which pairs are retired",
        add_readings="spirometer readings",
        trial="a trial",
        trial_pdf="a trial's report",
        correct_trial="a trial's correction",
        overrule="a trial's quality",
        analyse_again="a trial's analysis",
        withdraw_trial="whether a trial counts",
        use_pair="whether a pair is used",
        chest_picture="a trial's depth picture",
        trunk="a trial's 3-D trunk",
        recording="a recording",
        both_recordings="both cameras' recordings",
        spirometer_file="a spirometer's file",
        capture="the capture page",
        start_capture="a capture's start",
        take_over="a station's patient",
        stop_capture="a capture's end",
        discard_capture="a capture's discarding",
        simulated_readings="spirometer readings",
        validation="the validation",
        validation_pdf="the validation",
        upload_monitoring="an upload for monitoring",
        browser_monitoring="monitoring by the browser's camera",
        station_monitoring="monitoring by a station",
        stop_monitoring="the end of monitoring",
        mark_monitoring="a video's point on the neck",
        measure_monitoring="a monitoring session's analysis",
        withdraw_monitoring="whether a monitoring session counts",
        monitoring="a monitoring session",
        monitoring_picture="a video's first picture",
        monitoring_region="a monitored region",
        monitoring_pdf="a monitoring report",
        monitoring_breaths="a monitoring session's breaths as CSV",
        monitoring_recording="a monitoring session's recording",
        new_rig="a new rig",
        take_down_rig="a rig",
        rig="",
        rig_attempt="",
        rig_picture="",
        rig_json="",
        chessboards="",
    ),
    "review": Rule(CLINICAL, "a session's review", PHYSICIAN),
    **_rules(PHYSICIAN, fall_seen="a flagged fall, as seen", clinic_exports="the clinic's results"),
    "stations": Rule(STAFF, "the stations", ADMINISTRATOR),
    **_rules(
        ADMINISTRATOR,
        revoke_station="a station's pairing",
        staff="",
        new_staff="a new account",
        edit_staff="an account",
        clinic_settings="the report settings",
        audit="the audit log",
        privacy="the privacy page",
        retention="the retention period",
        patient_privacy="a patient's privacy page",
        export_patient="all of a patient's data",
        erase_patient="a patient's erasure",
        merge_patients="a merge",
        status="",
    ),
}

SOCKETS = {
    "ws/patients/<int:pk>/progress/": Rule(CLINICAL),
    "ws/sessions/<int:pk>/stations/<int:station>/": Rule(CLINICAL),
    "ws/monitoring/<int:pk>/": Rule(CLINICAL),
    "ws/monitoring/<int:pk>/camera/": Rule(CLINICAL),
    "ws/station/monitoring/": Rule(ANYBODY),
    "ws/station/monitoring/<uuid:submission>/<slug:field>/": Rule(ANYBODY),
    "ws/station/clock/": Rule(ANYBODY),
    "ws/station/": Rule(ANYBODY),
    "ws/station/captures/<uuid:pk>/": Rule(ANYBODY),
}


def page_rule(name: str | None) -> Rule:
    return PAGES.get(name or "", CLOSED)


def socket_rule(route: str) -> Rule:
    return SOCKETS.get(route, CLOSED)
