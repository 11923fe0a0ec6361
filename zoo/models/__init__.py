"""One family of models a file. The registry imports every module here."""
