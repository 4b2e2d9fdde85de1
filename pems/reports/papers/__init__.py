"""The papers that an agency asks for. Each kind is a module whose `write(dossier)` gives a `Paper`."""
