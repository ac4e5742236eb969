"""`pft backup`, `pft restore` and `pft check`. They find every table and stored file from the migrations alone."""
