"""Commands that take a simulator or a job file, and settings as flags."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from distmc.cli.settings import SECTIONS, SETTINGS, Setting

# These have a negative form, so that a flag can undo a job file's `true`.
_NEGATABLE = {"floor", "progress", "json", "accept_changed", "audit", "allow_constant"}
_NEEDS_DASHES = "put -- before a program and its arguments"
_SECRET = re.compile(r"(?is)(--(?:env|cluster)[ =].*?(?:key|token|secret|password)[^=]*=).+")

# What other tools call our flags.
_MEANT = {
    "--tol --tolerance --precision --accuracy --error": "--abs-tol or --rel-tol",
    "--atol": "--abs-tol",
    "--rtol": "--rel-tol",
    "-n --n --n-samples --num-samples --runs --replications --iterations": "--max-samples",
    "--time --timeout --time-limit --walltime": "--max-time or --sample-timeout",
    "-j --jobs --n-jobs --cores --cpus --processes --threads": "--workers",
    "-p --param --set": "--parameter",
    "-o --out": "--result, --table or --report",
    "--percentile": "--quantile",
    "--resume": "--checkpoint",
    "--sweep": "--vary",
}


def command_line() -> tuple[list[str], list[str]]:
    """The running command's words before any "--" and from there on, without its secrets."""
    context = click.get_current_context()
    args: list[str] = []
    for arg in context.meta["distmc.args"]:
        before = f"{args[-1]} " if args and args[-1] in ("--env", "--cluster") else ""
        secret = _SECRET.match(before + arg)
        args.append(secret[1].removeprefix(before) + "…" if secret else arg)
    cut = args.index("--") if "--" in args else len(args)
    return ["distmc", context.info_name or "run", *args[:cut]], args[cut:]


def job_command(
    settings: Iterable[str], own: Iterable[Setting] = ()
) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command with a flag for each named setting, and for each of its `own`.

    The function gets its own options by name, and should pass the rest to `Job.from_flags`.
    """
    params: list[click.Parameter] = [click.Argument(["target"], required=False)]
    params += map(_option, own)
    for name in settings:
        params.append(_option(SETTINGS[name]))
        if name == "pattern":
            params.append(
                click.Option(
                    ["--named-pattern"],
                    nargs=2,
                    multiple=True,
                    metavar="NAME REGEX",
                    help="The pattern of one of several outputs.",
                )
            )
    # So that --abs_tol, as a job file spells it, is --abs-tol.
    spelling = {"token_normalize_func": lambda flag: flag.replace("_", "-")}
    return click.command(cls=_JobCommand, params=params, context_settings=spelling)


def _option(setting: Setting) -> click.Option:
    kind, flag = setting.kind, setting.flag
    if not kind.parts:
        if setting.name in _NEGATABLE:
            flag += "/--no-" + flag.removeprefix("--")
        return click.Option([flag, setting.name], is_flag=True, default=None, help=setting.help)
    return click.Option(
        [*setting.aliases, flag, setting.name],
        nargs=kind.parts,
        multiple=kind.repeats,
        metavar=kind.metavar,
        help=setting.help,
    )


class _JobCommand(click.Command):
    allow_extra_args = True

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["distmc.args"] = list(args)
        # Click drops "--", and could then not tell a program from a job file.
        cut = args.index("--") if "--" in args else len(args)
        own, program = args[:cut], args[cut + 1 :]
        typed = " ".join(own).lower()
        if not program and "{seed}" in typed and not re.search(r"\.toml\b|\w:[^\W\d]", typed):
            ctx.fail(_NEEDS_DASHES)  # Click would take the program's flags for ours.
        for position, (arg, following) in enumerate(zip(own, [*own[1:], ""], strict=False)):
            # Click's optional values would take "model.py:simulate" for the port.
            if arg == "--dashboard" and not following.isdigit():
                own[position] = "--dashboard="
            if re.match("[–—−]+-?[a-z]", arg):
                ctx.fail(f"{arg!r} starts with a long dash; type two hyphens")
        try:
            extra = super().parse_args(ctx, own)
        except click.NoSuchOption as error:
            ours = {flag for param in self.params for flag in param.opts}
            for theirs, meant in _MEANT.items():
                if error.option_name in theirs.split() and meant.split()[-1] in ours:
                    ctx.fail(f"there is no {error.option_name}; did you mean {meant}?")
            raise
        if extra:
            if re.fullmatch(r"(?i)%|[,\d.]+%?|s|sec|min|h|hours?|.*\)", extra[0]):
                ctx.fail(f"unexpected argument {extra[0]!r}; put a value that has spaces in quotes")
            ctx.fail(f"unexpected argument {extra[0]!r}; {_NEEDS_DASHES}")
        ctx.params["command"] = tuple(program)
        return []

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return ["[OPTIONS]", "FILE.py:NAME | MODULE:NAME | JOB.toml | -- PROGRAM [ARGS]..."]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        titles = {setting.name: title for title, part in SECTIONS.items() for setting in part}
        titles["named_pattern"] = titles["pattern"]
        sections: dict[str, list[Any]] = {title: [] for title in ("Options", *SECTIONS)}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections[titles.get(param.name or "", "Options")].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
