"""The clinic: records, pages, sockets and reports."""
