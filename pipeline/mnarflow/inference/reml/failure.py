"""The one way in which REML declines to give an answer."""


class RemlFailure(RuntimeError):
    """A fit that must not be shown. `reason` is a clause in plain words.

    In a jackknife, `subject` is the position, from 0, of the subject who was left out.
    """

    def __init__(self, reason: str, subject: int | None = None) -> None:
        super().__init__(reason, subject)
        self.reason, self.subject = reason, subject

    def __str__(self) -> str:
        if self.subject is None:
            return self.reason
        return f"without the subject at position {self.subject}, {self.reason}"
