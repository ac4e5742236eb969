"""The Django project and the `pft` command. Importing this package does not load Django."""
