"""People's files, read into contracts and traffic tables."""
