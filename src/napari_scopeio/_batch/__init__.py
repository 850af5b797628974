"""Converting and verifying many files, for the command line and for `scopeio.convert`."""
