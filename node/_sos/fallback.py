"""Sending the packed alert by a command, such as one for SMS, when no link has carried it."""

import shlex
import shutil
import subprocess
import threading

from node._base.errors import Refusal
from node._sos.ports import cause_of
from node._sos.recorder import Post, Recorder, Tell

COMMAND_SECONDS = 60.0
RETRY_SECONDS = 30.0


class Fallback:
    def __init__(self, command: str, after: float, post: Post, tell: Tell) -> None:
        """Raises Refusal if the command is not one. No shell ever sees it, nor the alert's text."""
        try:
            self._words = shlex.split(command)
        except ValueError as error:
            raise Refusal(f"The fallback command cannot be read: {cause_of(error)}.") from None
        if not self._words or shutil.which(self._words[0]) is None:
            raise Refusal(f"The fallback command {command!r} does not begin with a program that can be run.")
        self._after, self._post, self._tell = after, post, tell
        self._finished = threading.Event()
        self._thread: threading.Thread | None = None

    def _send(self, alert: str) -> str | None:
        """Says why, if it fails."""
        try:
            text = self._post(f"/v1/alerts/{alert}/pack")["text"]
            words = [word.replace("{}", text) for word in self._words]
            # Its output is dropped, because ours may be JSON that a program reads.
            done = subprocess.run(
                words, input=f"{text}\n".encode(), stdout=subprocess.DEVNULL, timeout=COMMAND_SECONDS
            )
        except Refusal as fault:
            return str(fault)
        except subprocess.TimeoutExpired:
            return f"It did not end within {COMMAND_SECONDS:.0f} s."
        except OSError as error:
            return f"It cannot be run: {cause_of(error)}."
        return f"It ended with the status {done.returncode}." if done.returncode else None

    def _run(self, alert: str, recorder: Recorder) -> None:
        wait, last_try = self._after, False
        while not last_try:
            last_try = self._finished.wait(wait)
            if recorder.delivered or recorder.reason == "closed":
                return
            if (fault := self._send(alert)) is None:
                self._tell(
                    "fallback",
                    "The fallback command has taken the alert. That does not show that it arrived.",
                )
                return
            self._tell("fault", f"The fallback command has NOT sent the alert. {fault}")
            wait = RETRY_SECONDS

    def begin(self, alert: str, recorder: Recorder) -> None:
        self._thread = threading.Thread(target=self._run, args=(alert, recorder), daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """The recording may end before the wait does, and the alert must still go out."""
        self._finished.set()
        if self._thread:
            self._thread.join()
