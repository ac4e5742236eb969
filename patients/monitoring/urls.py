from django.urls import path

from patients.monitoring import result_views, views
from patients.monitoring.page_sockets import CameraSocket, WatchSocket

urlpatterns = [
    path("patients/<int:pk>/monitoring/upload/", views.upload, name="upload_monitoring"),
    path("patients/<int:pk>/monitoring/browser/", views.from_browser, name="browser_monitoring"),
    path("patients/<int:pk>/monitoring/station/", views.from_station, name="station_monitoring"),
    path("monitoring/<int:pk>/stop/", views.stop, name="stop_monitoring"),
    path("monitoring/<int:pk>/neck/", views.mark_neck, name="mark_monitoring"),
    path("monitoring/<int:pk>/again/", views.measure_again, name="measure_monitoring"),
    path("monitoring/<int:pk>/withdraw/", views.withdraw, name="withdraw_monitoring"),
    path("monitoring/<int:pk>/", result_views.session_page, name="monitoring"),
    path("monitoring/<int:pk>/first.jpg", result_views.first_picture, name="monitoring_picture"),
    path("monitoring/<int:pk>/region.png", result_views.region, name="monitoring_region"),
    path("monitoring/<int:pk>/report.pdf", result_views.pdf, name="monitoring_pdf"),
    path("monitoring/<int:pk>/breaths.csv", result_views.breaths, name="monitoring_breaths"),
    path("monitoring/<int:pk>/recording/", result_views.recording, name="monitoring_recording"),
]

socket_urlpatterns = [
    path("ws/monitoring/<int:pk>/", WatchSocket.as_asgi(), name="watch_monitoring"),
    path("ws/monitoring/<int:pk>/camera/", CameraSocket.as_asgi(), name="monitoring_camera"),
]
