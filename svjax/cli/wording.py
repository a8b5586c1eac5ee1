"""Reword the library's messages for the command, whose users know flags and not Python's arguments."""

import re
from collections.abc import Mapping

_PHRASES = (
    (r"read_(?:series|table)\(\.\.\., prices=True\) or (--prices), or take np\.log\(y\)\.diff\(\)", r"\1"),
    (r"constant=True or (?=--)", ""),
    (r"Pass the table, as .*", "Give several columns, or fit the series alone."),
    (r"svjax\.backtest\(table, model\)", "svjax backtest"),
    (r"(?:y - y\.mean\(\)|save\(\)|Model\([^()]*\)) or (?=--)", ""),
    (r"Model\((\w+=[^()]*)\)", r"\1"),
    (r"\b(?:\w+_)?x \((--[\w-]+)\)", r"\1"),
    (r"\bsvjax\.(sample|fit)\b", r"svjax \1"),
    (r", leave out keep_paths", ""),
    (r"\(max_steps\)", "(--max-steps)"),
    (r"Remove it, as the command's (--overwrite) does,", r"Start afresh with \1,"),
)
_ONE_VALUE = r"""(?:"[^"]*"|'[^']*'|\{[^{}]*\}|\[[^][]*\]|True|False|-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)"""
_MENTION = re.compile(
    # What the user typed, and what a file holds, stay as they are.
    r"(?P<kept>Can't (?:read|write) \S+|--[\w-]+ \S+=\S*|(?<!\w)'[^']*'(?!\w))"
    rf"|(?<![\w./-])(?P<name>[a-z_]+)=(?P<value>{_ONE_VALUE}(?: or {_ONE_VALUE})*)?"
    r"(?: \((?P<flags>--(?:'[^']*'|[^()])*)\))?"
    r"|^(?P<subject>[a-z_]+)(?= must )"
    r"|(?P<verb>\b(?:[Rr]aise|[Ll]ower|use) )"
    r"(?P<objects>[a-z_]+(?![\w=])(?:(?:, | or | and )(?!use )[a-z_]+(?![\w=]))*)"
)


def _with_value(flag: str, value: str | None) -> str:
    if value in (None, "True"):
        return flag
    if value == "False":
        return f"no {flag}"
    if value.startswith("{"):
        return " ".join(f"{flag} {name}={one}" for name, one in re.findall(r'"([^"]*)": \[?"?([^]",}]*)', value))
    return f"{flag} " + re.sub(r"""["']([\w-]+)["']""", r"\1", value)


def in_flags(message: str, flags: Mapping[str, str]) -> str:
    """The message, with each argument as its flag. `flags` gives them by the arguments' names."""

    def reworded(found: re.Match[str]) -> str:
        if found["subject"]:
            return flags.get(found["subject"], found[0])
        if found["verb"]:
            return found["verb"] + re.sub(r"[a-z_]+", lambda word: flags.get(word[0], word[0]), found["objects"])
        if found["flags"] and not re.fullmatch(r"--[\w-]+", found["flags"]):
            return found["flags"].replace(", --", " or --")
        flag = found["flags"] or flags.get(found["name"] or "")
        return found[0] if flag is None else _with_value(flag, found["value"])

    for phrase, replacement in _PHRASES:
        message = re.sub(phrase, replacement, message)
    return _MENTION.sub(reworded, message)
