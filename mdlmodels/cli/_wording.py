"""The library's advice, in the words of the command line."""

import re

_WORDING = (
    (r'method="(\w+)"', r"--method \1"),
    (r"(in compare, )?folds=None", "--folds 0"),
    (r"keep_rows=True", "--keep-rows"),
    (r"\bsteps=(\d*)", r"--steps \1"),
    (r'; or sigma=\("saturated", 1\) where design points repeat', ""),
    (r"sigma=\(floor, ceiling\)", "--sigma FLOOR CEILING"),
    (r"\bsigma=(\d)", r"--sigma \1"),
    (r"alternatives=\((.*?),?\);", lambda found: f"--alternatives {found[1].replace(',', '')};"),
    (r'\b(decimal|summaries)="(.+?)"', r"--\1 \2"),
    (r"\b(cuts|censored|alternatives|decimal|encoding|sheet)=", r"--\1"),
    (r' give bounds=\{"r": \(None, 0.99\)\} for zeros,', ""),
    (r"with ordered= or bounds=", "by the class's ranges, or its attribute ordered"),
    (r" Pass entropy=, in nats per observation\.", ""),
)


def in_cli_words(message: str) -> str:
    for pattern, replacement in _WORDING:
        message = re.sub(pattern, replacement, message)
    return message
