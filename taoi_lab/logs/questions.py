"""The error for a log that can be read in several ways, or not without help."""

from collections.abc import Iterable, Mapping
from typing import Any

from taoi_gym import InputError
from taoi_gym.display.console import command_line

#: Keywords of `Logs` that would settle a question.
Answer = Mapping[str, Any]


class Question(InputError):
    """Its message ends with a line for each answer: a whole command, or else keywords."""

    def __init__(self, problem: str, answers: Iterable[Answer] = ()) -> None:
        super().__init__(problem)
        self.problem, self.answers, self.command = problem, list(answers), ""

    def _line(self, answer: Answer) -> str:
        if not self.command:
            return ", ".join(f"{key}={value!r}" for key, value in answer.items())
        flags = ((f"--{key.replace('_', '-')}", str(value)) for key, value in answer.items())
        words = (["=".join(flag)] if flag[1].startswith("-") else flag for flag in flags)
        return f"{self.command} {command_line(*(word for flag in words for word in flag))}"

    def __str__(self) -> str:
        lead = "\nIf one of these is right, " + ("run it:" if self.command else "give it:")
        lines = "".join(f"\n  {self._line(answer)}" for answer in self.answers)
        return self.problem + (lines and lead + lines)
