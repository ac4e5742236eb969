"""The one exception that users see."""


class Refusal(Exception):
    """No trustworthy answer can be given. The message names the cause and the remedy."""
