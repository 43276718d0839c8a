"""`config show` and `config apply`."""

import sys
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import ConfigError, ServiceError
from .options import DEFAULT_URL, Json, Key, ReadKey, Url, write_key
from .terminal import notice, print_json

if TYPE_CHECKING:
    from ..schemas import ConfigChange

app = typer.Typer(help="Read or change a running service's settings.", no_args_is_help=True)


@app.command()
def show(as_json: Json = False, url: Url = DEFAULT_URL, key: ReadKey = None) -> None:
    """Print the configuration, as a file that `config apply` takes."""
    import tomli_w

    from ..sources.admin import Admin

    with Admin(url, write_key(key)) as admin:
        (config, revision), notices = admin.config_and_revision(), admin.status().notices
    for line in notices:
        notice(line)
    if as_json:
        print_json({"revision": revision, "config": config.model_dump(mode="json")})
        return
    tables = _as_written(config.model_dump(mode="json", exclude_defaults=True))
    print(f"# revision {revision}\n{tomli_w.dumps(tables)}", end="")


def _as_written(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null, so a table that was put as JSON needs the words for one."""
    words = {"session": [], "calendar": "none", "expire_after": "never"}
    written = {}
    for name, value in table.items():
        if value is None and name not in words:
            raise ConfigError(f"TOML cannot say that {name} is null; pass --json")
        written[name] = _as_written(value) if isinstance(value, dict) else value
    return written | {name: word for name, word in words.items() if table.get(name, 0) is None}


@app.command()
def apply(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The whole configuration, as TOML.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would happen to each stream.")
    ] = False,
    if_revision: Annotated[
        int | None, typer.Option(min=0, help="Refuse if the configuration is no longer at this.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Replace the configuration with no restart, and say what that does to each stream."""
    from ..core.toml_file import MAX_BYTES
    from ..sources.admin import Admin

    with file.open("rb") as opened:
        content = opened.read(MAX_BYTES + 1)
    with Admin(url, write_key(key)) as admin:
        try:
            change = admin.put_config(content, if_revision, dry_run)
        except ServiceError as error:
            raise _explained(error, file) from None
        if as_json:
            print_json(change.model_dump(mode="json"))
        else:
            _print_change(change, dry_run)
        if dry_run:
            return
        sys.stdout.flush()
        try:
            for problem in admin.status().problems:
                if problem.kind == "worker":
                    raise ServiceError(problem.detail)
            admin.settle(change)
        except ServiceError as error:
            stored = f"revision {change.revision} is stored, but is not yet in force everywhere"
            raise ServiceError(f"{stored}: {error}") from None
    if change.changed and not as_json:
        print(f"revision {change.revision} is in force")


def _explained(error: ServiceError, file: Path) -> ServiceError:
    if error.status == 422:
        return ServiceError(f"{file}: {str(error).removeprefix('body: ')}; nothing is changed")
    if error.status == 405:
        return ServiceError(
            "the service is of an earlier release: restart its workers with the file"
        )
    if error.status in (None, 503):
        return ServiceError(f"{error}. It may still take effect; it is safe to run this again")
    return error


def _print_change(change: "ConfigChange", dry_run: bool) -> None:
    """Streams that fare alike share a line."""
    from ..core.panel import some_of

    alike = defaultdict(list)
    for stream in change.streams:
        effects = [f"takes the new {', '.join(stream.applied)}"] * bool(stream.applied)
        if stream.pending:
            effects.append(f"keeps its {', '.join(stream.pending)} until it is reset or replaced")
        effects += stream.warnings
        alike["; ".join(effects) or "has no setting pending any more"].append(stream.symbol)
    for fate, symbols in alike.items():
        print(f"{some_of(symbols, 50)}: {fate}")
    if change.unaffected:
        count = change.unaffected
        print(f"{count:,} {'stream is' if count == 1 else 'streams are'} not affected")
    for line in change.notices:
        print(line)
    if not change.changed:
        print(f"the file is the same as revision {change.revision}")
    elif dry_run:
        print(f"this was a dry run: the configuration stays at revision {change.revision}")
