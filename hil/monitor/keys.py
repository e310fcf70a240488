"""The operator's keys, which are the same in the terminal and the window."""

HINT = "Keys: Space or Esc disarms, Shift+A arms, P pauses, R resumes, N goes to the next block, Q stops."

_ESCAPE = "\x1b"
_SAFE = {" ": "disarm", "p": "pause", "q": "stop"}
_ALONE = {"A": "arm", "r": "resume", "R": "resume", "n": "next", "N": "next"}


def commands_for(typed: str) -> list[str]:
    """For what came in one piece. Only a key on its own can start stimuli, so that pasted text cannot."""
    if _ESCAPE in typed:  # an arrow key is Esc [ A
        return ["disarm"]
    if typed in _ALONE:
        return [_ALONE[typed]]
    return [command for key, command in _SAFE.items() if key in typed.lower()]
