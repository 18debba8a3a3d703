"""Zones: creating, joining and listing them."""
