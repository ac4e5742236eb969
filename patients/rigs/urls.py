from django.urls import path

from patients.rigs import trial_views, views

urlpatterns = [
    path("rigs/new/", views.new_rig, name="new_rig"),
    path("rigs/new/seen.jpg", views.attempt_picture, name="rig_attempt"),
    path("rigs/chessboards.pdf", views.chessboards, name="chessboards"),
    path("rigs/<int:pk>/", views.rig, name="rig"),
    path("rigs/<int:pk>/seen.jpg", views.picture, name="rig_picture"),
    path("rigs/<int:pk>/rig.json", views.rig_json, name="rig_json"),
    path("rigs/<int:pk>/take-down/", views.take_down, name="take_down_rig"),
    path("trials/<int:pk>/trunk.json", trial_views.trunk, name="trunk"),
    path("trials/<int:pk>/two-cameras.zip", trial_views.both_recordings, name="both_recordings"),
]
