"""Looking after a node: its status, settings, peers, log, backups and service."""
