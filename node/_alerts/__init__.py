"""Alerts: raising, confirming, voting on, closing and showing them."""
