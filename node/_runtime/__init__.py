"""Driving the core with real time, a real disk and real links, and attaching features to it."""
