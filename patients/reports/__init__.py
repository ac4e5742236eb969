"""What a session reports, on its page and as a PDF."""
