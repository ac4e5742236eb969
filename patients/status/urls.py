from django.urls import path

from patients.status import views

urlpatterns = [path("status/", views.status, name="status")]
