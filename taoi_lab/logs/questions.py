"""The error for a log that can be read in several ways, or not without help."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from taoi_gym import InputError
from taoi_gym.display.console import command_line

#: Keywords of `Logs` that would settle a question.
Answer = Mapping[str, Any]


class Question(InputError):
    """Its message ends with a line for each answer: a whole command, or else keywords."""

    def __init__(self, problem: str, answers: Iterable[Answer] = ()) -> None:
        super().__init__(problem)
        self.problem, self.answers = problem, list(answers)
        #: The words of the command that met the problem, if any.
        self.command: Sequence[str] = ()

    def _line(self, answer: Answer) -> str:
        if not self.command:
            return ", ".join(f"{key}={value!r}" for key, value in answer.items())
        words = list(self.command)
        for key, value in answer.items():
            flag, text = f"--{key.replace('_', '-')}", str(value)
            if words.count(flag) == 1 and key.endswith("_column"):  # the answer replaces that name
                del words[words.index(flag) : words.index(flag) + 2]
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
        return command_line(*words)

    def __str__(self) -> str:
        lead = "\nIf one of these is right, " + ("run it:" if self.command else "give it:")
        lines = "".join(f"\n  {self._line(answer)}" for answer in self.answers)
        return self.problem + (lines and lead + lines)
