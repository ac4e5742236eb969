"""The home page, and what needs somebody's attention."""
