"""Checks of the exported files against the real pelicun and OpenQuake."""
