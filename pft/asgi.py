"""The web application: pages over HTTP, and sockets."""

from channels.auth import AuthMiddlewareStack
from channels.routing import ProtocolTypeRouter, URLRouter
from django.core.asgi import get_asgi_application

from pft.startup import start_django

start_django()

from patients.urls import socket_urlpatterns  # noqa: E402
from pft.health import HealthChecks  # noqa: E402
from pft.middleware import BodyLimit, SameOriginSockets, SilentOnceClosed  # noqa: E402
from pft.outages import ExplainedOutages, RoomToStore  # noqa: E402

application = ProtocolTypeRouter(
    {
        "http": HealthChecks(ExplainedOutages(BodyLimit(RoomToStore(get_asgi_application())))),
        "websocket": SilentOnceClosed(SameOriginSockets(AuthMiddlewareStack(URLRouter(socket_urlpatterns)))),
    }
)
