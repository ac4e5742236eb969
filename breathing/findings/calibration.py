"""What is said of pairs, calibrations and validations."""

# Each has one line, so that a search finds it by any of its words.
# ruff: noqa: E501
# fmt: off

from breathing.findings.language import mark as _

SENTENCES = {
    "about": _("{subject}: {finding}"),
    "calibration_aged": _("The calibration is {months:.0f} months old. Add a paired trial to check the calibration."),
    "calibration_damaged": _("This file is not a calibration, or it is damaged. Make one with “pft calibrate”, from recordings paired with a spirometer."),
    "calibration_edited": _("This calibration was changed after it was made, so it cannot be trusted. Make one with “pft calibrate”, from recordings paired with a spirometer."),
    "calibration_newer": _("This calibration was made by a newer version of the program. Upgrade to use it."),
    "calibration_older": _("This calibration was made by an older version of the program. Calibrate again."),
    "calibration_unopened": _("There is no calibration to measure with ({cause}). Make one with “pft calibrate”, from recordings paired with a spirometer."),
    "check_failed": _("The camera disagreed with the spirometer in {trial}. If that reading is right, add paired trials until they agree, and start the calibration afresh."),
    "few_patients": _("These figures rest on {count} patients, so they are rough. Collect paired trials from at least {wanted}."),
    "file_refused": _("{name} was refused. {cause}"),
    "folder_layout": _("Give each patient a folder. In it, name each recording fvc-1, fvc-2, svc-1 and so on, and give its spirometer's file the same name with .csv."),
    "height_changed": _("Height is {now_cm:g} cm, but was {then_cm:g} cm at calibration. Add a paired trial to check the calibration."),
    "implausible_scale": _("The chest moved {mm_per_litre:.1f} mm a litre, which none of this size does. Check that the recording and the reading are of the same breath and the same patient."),
    "large_error": _("The camera's {measure} is off by {error_l:.2f} L on average. Leave out any pair in which the patient moved, and add another."),
    "method_needs_back_camera": _("The method “{method}” needs a second camera behind the patient, and no pair has one that can be used. Record with both, or choose auto."),
    "moved_less_than_other": _("The chest moved {share:.0%} less for each litre than in the other pair. Check that the recording and the reading are of the same breath and the same patient."),
    "moved_less_than_others": _("The chest moved {share:.0%} less for each litre than in the other pairs. Check that the recording and the reading are of the same breath and the same patient."),
    "moved_more_than_other": _("The chest moved {share:.0%} more for each litre than in the other pair. Check that the recording and the reading are of the same breath and the same patient."),
    "moved_more_than_others": _("The chest moved {share:.0%} more for each litre than in the other pairs. Check that the recording and the reading are of the same breath and the same patient."),
    "name_calibration": _("The calibration"),
    "no_patient_to_validate": _("No patient in {folder} has two paired trials that can be used. {cause}"),
    "no_usable_pair": _("No pair can be used."),
    "not_a_folder": _("{folder} is not a folder. Give each patient a folder. In it, name each recording fvc-1, fvc-2, svc-1 and so on, and give its spirometer's file the same name with .csv."),
    "one_pair": _("With one pair, the error cannot be estimated. Add two more paired trials."),
    "one_patient": _("These figures rest on {count} patient, so they are rough. Collect paired trials from at least {wanted}."),
    "pair_kept": _("{pair} may not match. {cause}"),
    "pair_left_out": _("{pair} does not match, and was left out. {cause}"),
    "pairs_show_different_parts": _("The paired recordings show different parts of the trunk. Seat the patient alike in each."),
    "passed_over": _("{name} was passed over. {cause}"),
    "quiet_breaths_out_of_time": _("The quiet breaths of the camera and the spirometer do not keep time. Check that the recording and the reading are of the same breath and the same patient."),
    "reading_chosen": _("The spirometer's file holds {count} manoeuvres. Number {number} ({capacity_l:.2f} L) fits the recording best: check that it is the one recorded."),
    "same_reading": _("It has the same reading as {first}. Each pair needs a blow of its own."),
    "same_recording": _("It is the same recording as {first}. Each pair needs a blow of its own."),
    "several_readings_without_curves": _("The spirometer's file holds {count} manoeuvres and no curves to match the recording with. Say which one was recorded, or type its values in."),
    "shapes_differ": _("The two curves differ in shape by {share:.0%} of the breath. Check that the recording and the reading are of the same breath and the same patient."),
    "shapes_differ_a_little": _("The two curves differ in shape by {share:.0%}; the patient may have moved. Check that the recording and the reading are of the same breath and the same patient."),
    "simulated": _("This comes from simulated data, not from a real person."),
    "study_trial_refused": _("Person {seed}, trial {number} was refused. {cause}"),
    "trunk_moves_otherwise": _("The trunk does not move as it did at calibration. Check that this is the same patient."),
    "unknown_volume_method": _("There is no method “{name}”. Choose one of auto, {methods}."),
    "validation_mismatch": _("{patient}, {pair} is counted, but may be wrongly paired. {cause}"),
    "validation_repeat": _("{patient}, {pair} is the same recording as {first}, and was left out."),
    "validation_too_few_pairs": _("{patient} has fewer than two paired trials, and was left out. Add another."),
    "weight_changed": _("Weight is {now_kg:g} kg, but was {then_kg:g} kg at calibration. Add a paired trial to check the calibration."),
}
