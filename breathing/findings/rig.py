"""What is said of a rig of two cameras, and of setting one up."""

# Each has one line, so that a search finds it by any of its words.
# ruff: noqa: E501
# fmt: off

from breathing.findings.language import mark as _

SENTENCES = {
    "back_behind": _("The rig does not fit this recording: it puts the back {apart_cm:.0f} cm behind the chest."),
    "back_camera_moved": _("The back camera seems to have moved since the rig was set up, or the room has changed. Set the rig up again, under Stations."),
    "back_in_front": _("The rig does not fit this recording: it puts the back {apart_cm:.0f} cm in front of the chest."),
    "board_of_other_scale": _("{camera} measures a board's squares as {measured_mm:.1f} mm, not {true_mm:g} mm. Print the sheets at actual size. If their scale bars are right, check the camera's details."),
    "board_too_thick": _("A board may be up to {most_mm:g} mm thick. Measure it again, with both sheets on."),
    "board_without_depth": _("{camera} reads no distance on one board. Use matt paper, and keep sunlight out."),
    "boards_equally_far": _("The boards are all about equally far from the front camera. Stand the boards at three clearly different distances, and at different heights, then try again."),
    "boards_missing": _("{camera} sees {count} of the {wanted} chessboards. Each must be wholly in view, 1 to 2 m away and facing the camera, with no board hiding another and no glare on it."),
    "boards_too_even": _("The boards stand so evenly that one cannot be told from another. Stand the boards at three clearly different distances, and at different heights, then try again."),
    "cameras_disagree": _("The two cameras disagree about the boards by {residual_mm:.1f} mm; the limit is {most_mm:g} mm. Check that each board is flat and still, and that its two sheets line up, then try again."),
    "cameras_not_facing": _("The cameras point {facing_deg:.0f}° apart, so they do not face each other. Check that each camera's own pictures were given, and that one stands before the chair and one behind it."),
    "cameras_swapped": _("The cameras are swapped: the one named back sees the chest breathe. Exchange the two recordings, or turn the patient to face the front camera."),
    "front_camera_moved": _("The front camera seems to have moved since the rig was set up, or the room has changed. Set the rig up again, under Stations."),
    "name_back_camera": _("The back camera"),
    "name_depth_picture": _("depth picture"),
    "name_front_camera": _("The front camera"),
    "name_other_picture": _("infrared or colour picture"),
    "no_rig": _("This recording is from two cameras, but has no rig to say where they stand. Add rig.json beside the two, or set the rig up with the chessboards."),
    "one_photo_mirrored": _("One camera's picture is mirrored, and the other's is not. Use two cameras of the same model."),
    "photo_damaged": _("The infrared or colour picture is damaged. Save it again, as a PNG or JPEG."),
    "photo_distortion": _("“distortion” in camera.json must be five numbers: k1, k2, p1, p2 and k3. Correct it."),
    "photo_folder_too_large": _("{name} holds too much. Give three files for each camera: depth.png, camera.json, and one infrared or colour picture."),
    "photo_lacks_file": _("There is no {name}. Give three files for each camera: depth.png, camera.json, and one infrared or colour picture."),
    "photo_newer": _("These pictures were saved by a newer version of the program. Upgrade to use them."),
    "photo_of_other_size": _("The picture is {width} x {height} pixels, but the depth is {depth_width} x {depth_height}. Use the infrared picture, or a colour picture that is aligned to the depth."),
    "photo_repeats_file": _("There is more than one {name}. Give three files for each camera: depth.png, camera.json, and one infrared or colour picture."),
    "photo_zip_damaged": _("This is not a zip that can be opened. Give three files for each camera: depth.png, camera.json, and one infrared or colour picture."),
    "photo_zip_too_large": _("The zip holds too much. Give three files for each camera: depth.png, camera.json, and one infrared or colour picture."),
    "photos_of_one_camera": _("Both sets of pictures are from the same camera. Give the front camera's, and then the back camera's."),
    "rig_clock_drifts": _("The rig's clock drifts by over 1%, which no clock does. Give drift in seconds a second."),
    "rig_implausible_distance": _("The rig puts the cameras {apart_m:.3g} m apart. Give translation_m in metres."),
    "rig_lacks_number": _("The rig must give “{key}” as a number. Correct rig.json, or set the rig up again."),
    "rig_lacks_numbers": _("The rig must give “{key}” as {shape} numbers. Correct rig.json, or set the rig up again."),
    "rig_misfit": _("{cause} It is the wrong rig, or a camera has moved since it was set up. Set the rig up again with the chessboards, or supply the rig.json of these two cameras."),
    "rig_newer": _("This rig was set up by a newer version of the program. Upgrade to use it."),
    "rig_not_a_rotation": _("The rig's rotation stretches or mirrors what it turns. Set the rig up again with the chessboards, or supply the rig.json of these two cameras."),
    "rig_not_facing": _("By the rig's rotation, the cameras do not face each other. Set the rig up again with the chessboards, or supply the rig.json of these two cameras."),
    "rig_poor_fit": _("The rig fitted its chessboards only to {residual_mm:.0f} mm. Set the rig up again with the chessboards, or supply the rig.json of these two cameras."),
    "rig_reversed": _("{cause} It would fit with the cameras swapped, so they may have changed places since it was set up. Set the rig up again with the chessboards, or supply the rig.json of these two cameras."),
    "rig_unknown_key": _("In the rig, “{key}” may hold only {first} and {second}. Correct rig.json."),
    "shoulders_apart": _("The rig does not fit this recording: the two cameras see the shoulders {apart_cm:.0f} cm apart."),
}
