"""A cursor over the tokens of a text, for the parsers of GML and DOT."""

import re
from pathlib import Path

from agentd.errors import InputError


class Tokens:
    """`pattern` matches one token, or what to pass over as the group `skip`."""

    def __init__(self, pattern: re.Pattern[str], text: str, path: Path, language: str) -> None:
        self._pattern, self._text, self._path, self._language = pattern, text, path, language
        self._start = 0
        self.ahead = ""
        """The next token, which is empty at the end."""
        self._seek(0)

    def take(self) -> str:
        token = self.ahead
        self._seek(self._start + len(token))
        return token

    def take_nested(self, opening: str, closing: str) -> str:
        """The raw text between the bracket that is ahead and its partner."""
        start, depth = self._start, 0
        for bracket in re.compile(f"[{opening}{closing}]").finditer(self._text, start):
            depth += 1 if bracket[0] == opening else -1
            if depth == 0:
                self._seek(bracket.end())
                return self._text[start + 1 : bracket.start()]
        raise self.unexpected(f"text that {closing!r} closes")

    def accept(self, *choices: str) -> bool:
        """Take the next token if it is one of these, in any case."""
        return self.ahead.lower() in choices and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(repr(token))

    def unexpected(self, wanted: str) -> InputError:
        line = self._text.count("\n", 0, self._start) + 1
        found = repr(self.ahead[:40]) if self.ahead else "the end"
        problem = f"this is not {self._language}: {wanted} should come here, not {found}"
        return InputError(f"{self._path}, line {line}", problem, "Export the graph again")

    def _seek(self, position: int) -> None:
        while (match := self._pattern.match(self._text, position)) and match["skip"]:
            position = match.end()
        self.ahead, self._start = match[0] if match else "", position
