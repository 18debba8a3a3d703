"""The entry point. Installed commands and systemd units name this module, so it never moves."""

from node._app.main import main

__all__ = ["main"]

if __name__ == "__main__":
    raise SystemExit(main())
