"""The library's messages name its arguments. On the command line they must name flags."""

import re
import shlex
from collections.abc import Collection
from typing import Any

# These are also the names of variables or of columns, so only the words around one show it to be an option.
_AMBIGUOUS = (
    "id|time|status|state|states|age|freq|start|first|x|at|by|level|p|r|phi|psi|pi|rate|occasions|plot|band"
)
_AS_OPTION = (
    r"((?:[Gg]ive|[Pp]ass|it in|with|or|and) )`(id|time|status|state|freq|start|by|x|at)`"
    r"(?=[.,;]| and | one | as )"
    r"|(^|[.:] )`(id|freq|start|x|at|by|level|age|occasions)`"
    r"(?= (?:must|is|names|uses|takes|maps|and|needs) |:)"
    r"|(^)`(id|time|status|state|freq|start|age)`(?= has no meaning)"
    r"|(the |in both )`(occasions|x)`"
)
_REWRITES: list[tuple[str, Any]] = [
    (r'process=jcrr\.(\w+)\("(.*?)"\)', r'--process "\1(\2)"'),
    (r"process=jcrr\.(\w+\([^()]*\))", lambda call: f"--process {shlex.quote(call[1])}"),
    (r"`jcrr\.(\w+\([^()]*=\.\.\.\))`", r"--process '\1'"),
    (r"write `(back=\S+ 1\")`", r"write `\1` in its brackets"),
    (r"a `jcrr\.Family`", "a `jcrr.Family` in Python"),
    (r'`\{"psi": "rate"\}`', "psi=rate"),
    (r'groups=\{"sex": \["male", "female"\]\}', "--groups sex=male,female"),
    (r'link=\{"(\w+)": "(\w+)"\}', r"--link \1=\2"),
    (r"day_first=True or day_first=False", "--day-first or --month-first"),
    (r"`closed=True`", "--closed"),
    (r"sessions=\[2, 2, 4\]", "--sessions 2,2,4"),
    (r"`jcrr\.abundance`", "--abundance"),
    (r"`priors`", "--prior"),
    (r"`jcrr\.(AR1|Wiener|Mixture|Trait|Emigration|Trinomial)`", r"\1"),
    (r"with `data\.select`", "of the file"),
    (r"[Ff]it your most general model and pass the fit to `gof`", "Give your most general model, with --phi"),
    (r"pass a fit to `gof`", "give a model, with --phi"),
]


def with_flags(message: str, flags: Collection[str], covariates: Collection[str]) -> str:
    """`flags` are those of the command. The data's `covariates` are never taken for options."""

    def flag(name: str) -> str | None:
        return spelt if (spelt := "--" + name.replace("_", "-")) in flags else None

    def assigned(match: re.Match[str]) -> str:
        is_quoted = match[0].startswith("`") and match[0].endswith("`")
        bare = match[2].strip('"')
        value = bare if re.fullmatch(r"[\w.-]+", bare) else match[2]
        whole = is_quoted or "`" not in match[0]
        return f"{flag(match[1])} {value}" if whole and flag(match[1]) else match[0]

    def mapped(match: re.Match[str]) -> str:
        pairs = ",".join(map("=".join, re.findall(r'"([^"]*)": "([^"]*)"', match[2])))
        return f"{flag(match[1])} {shlex.quote(pairs)}" if flag(match[1]) else match[0]

    def surrounded(match: re.Match[str]) -> str:
        before, name = (part for part in match.groups() if part is not None)
        return before + (flag(name) or f"`{name}`")

    for pattern, replacement in _REWRITES:
        message = re.sub(pattern, replacement, message)
    message = re.sub(r"`?\b(codes|missing|per_animal|per_occasion)=\{(.*?)\}`?", mapped, message)
    message = re.sub(
        r'(?<!\S)`?([a-z_]+)=("[^"]*"|-?\d+(?:\.\d+)?)`?(?=[\s.,;]|$)(?! cannot be read)',
        assigned,
        message,
    )
    message = re.sub(_AS_OPTION, surrounded, message)
    alone = rf"(?<!olumn )(?<!uses )(?<!mean )`(?!(?:{_AMBIGUOUS})`)([a-z_]+)`"
    return re.sub(alone, lambda m: m[0] if m[1] in covariates else flag(m[1]) or m[0], message)
