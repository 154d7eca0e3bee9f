"""geoloc's side of the QGIS plugin: install it, and do its runs in a child process."""
