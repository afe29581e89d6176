"""Readers, and the file formats that they open."""
