"""Compose the Hydra config: from the command line, or from a list of overrides."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import hydra
import yaml
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from boltzsweep import conf
from boltzsweep.pipeline.errors import InputError, unknown
from boltzsweep.pipeline.files.text import read_text

from .overrides import forgiving, key_of

_PACKAGED = Path(conf.__file__).parent
_GROUPS = ("grid", "cluster")
_TAKE_A_VALUE = (
    *("-c", "--cfg", "-p", "--package"),
    *("-cd", "--config-dir", "-cp", "--config-path", "-cn", "--config-name"),
)
_BASE_SIXTY = re.compile(r"[-+]?\d[\d_]*(:[0-5]?\d)+(\.[\d_]*)?")
_OCTAL = re.compile(r"0\d+")


class Request(NamedTuple):
    """One run, as the user asked for it."""

    config: dict[str, Any]
    overrides: list[str]

    def overrides_key(self, key: str) -> bool:
        return key in map(key_of, self.overrides)


def requests_from_command_line(arguments: Sequence[str]) -> list[Request]:
    """Run the Hydra app, only to collect its jobs: all are checked before any is started."""
    requests = []

    @hydra.main(config_path="pkg://boltzsweep.conf", config_name="config", version_base="1.3")
    def collect(config: DictConfig) -> None:
        if "basic_launcher" not in HydraConfig.get().launcher["_target_"]:
            raise InputError(
                "hydra/launcher cannot be changed; choose a cluster, as in cluster=slurm"
            )
        requests.append(_request(config, HydraConfig.get()))

    flags, overrides, config_dir = _split(arguments)
    overrides = forgiving(overrides, multirun=bool({"-m", "--multirun"} & set(flags)))
    with (
        tempfile.TemporaryDirectory() as scratch,
        _plain_errors(overrides, config_dir),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        # A multirun leaves a folder of its own, which would be litter beside the store.
        mock.patch.object(
            sys, "argv", ["boltzsweep run", *flags, *overrides, f"hydra.sweep.dir='{scratch}'"]
        ),
    ):
        collect()
    return requests


def request_from_overrides(overrides: Sequence[str]) -> Request:
    """Compose without disturbing a Hydra app that the caller may be running in."""
    flags, overrides, config_dir = _split(overrides)
    if flags and (config_dir is None or len(flags) > 2):
        raise InputError(f"sweep() takes overrides and --config-dir only, got {' '.join(flags)}")
    overrides = forgiving(overrides, multirun=False)
    search = [f"hydra.searchpath=['file://{config_dir.resolve()}']"] if config_dir else []
    with (
        _plain_errors(overrides, config_dir),
        _callers_hydra_set_aside(),
        hydra.initialize_config_module("boltzsweep.conf", version_base="1.3"),
    ):
        config = hydra.compose("config", [*overrides, *search], return_hydra_config=True)
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        return _request(own, config.hydra)


@contextmanager
def _callers_hydra_set_aside() -> Iterator[None]:
    theirs, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


def _request(config: DictConfig, hydra_config: Any) -> Request:
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if isinstance(plain.get("grid"), dict) and plain["grid"].get("name") is None:
        plain["grid"]["name"] = hydra_config.runtime.choices.get("grid") or "default"
    return Request(plain, list(hydra_config.overrides.task))


def _split(arguments: Sequence[str]) -> tuple[list[str], list[str], Path | None]:
    """Hydra's flags, its overrides, and the folder of --config-dir."""
    flags: list[str] = []
    overrides, config_dir = [], None
    for argument in arguments:
        follows = flags[-1] if flags else None
        if (
            follows in _TAKE_A_VALUE
            or argument.startswith("-")
            or (follows in ("-i", "--info") and "=" not in argument)
        ):
            flags.append(argument)
            if follows in ("-cd", "--config-dir") or argument.startswith("--config-dir="):
                config_dir = Path(argument.removeprefix("--config-dir="))
        else:
            overrides.append(argument)
    return flags, overrides, config_dir


@contextmanager
def _plain_errors(overrides: Sequence[str], config_dir: Path | None) -> Iterator[None]:
    """Read users' YAML our way, and turn Hydra's errors into one short message."""
    if config_dir and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder")
    _check_choices(overrides, config_dir)
    Plugins.instance()  # Hydra defines its source classes anew as it scans for plugins.
    file_source = SourcesRegistry.instance().resolve("file")
    try:
        with mock.patch.object(file_source, "load_config", _load_user_config):
            yield
    except (HydraException, OmegaConfBaseException, AssertionError) as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, InputError):
            cause = cause.__cause__
        raise cause or _explained(error, overrides) from None


def _check_choices(overrides: Sequence[str], config_dir: Path | None) -> None:
    chosen = {"grid": "default", "cluster": "local"}
    chosen |= {key_of(o): o.partition("=")[2] for o in overrides if key_of(o) in _GROUPS}
    for group, names in chosen.items():
        for name in names.split(","):
            own = config_dir and config_dir / group / f"{name}.yaml"
            packaged = _PACKAGED / group / f"{name}.yaml"
            if (
                own
                and own.is_file()
                and packaged.is_file()
                and own.read_bytes() != packaged.read_bytes()
            ):
                raise InputError(
                    f"{own} would be ignored, as the packaged {group}={name} comes first; rename it"
                )


def _explained(error: Exception, overrides: Sequence[str]) -> InputError:
    message = str(error)
    if options := getattr(error, "options", None):
        group, _, name = str(getattr(error, "missing_cfg_file", "")).partition("/")
        return unknown(group, name, options, f", or your own {group}/NAME.yaml under --config-dir")
    missing = re.match(r"Could not override '([^'@]+)'", message)
    if missing and (refusal := _misspelt(missing[1], overrides)):
        return refusal
    detail = " ".join(message.split("\nSee https")[0].split("\n\nConfig search path")[0].split())
    if error.__cause__ and str(error.__cause__).split("\n")[0] not in detail:
        detail += f": {str(error.__cause__).splitlines()[0]}"
    return InputError(detail[:400])


def _misspelt(key: str, overrides: Sequence[str]) -> InputError | None:
    known = yaml.safe_load((_PACKAGED / "config.yaml").read_bytes())
    cluster = next((o.partition("=")[2] for o in overrides if key_of(o) == "cluster"), "local")
    file = f"cluster/{cluster}.yaml" if cluster in ("local", "existing") else "job_queue.yaml"
    known["cluster"] = yaml.safe_load((_PACKAGED / file).read_bytes())
    del known["defaults"], known["hydra"]
    sections = {top: [f"{top}.{k}" for k in v] for top, v in known.items() if isinstance(v, dict)}
    top, _, rest = key.partition(".")
    if rest and sections.get(top):
        what = f"with cluster={cluster}, the key" if top == "cluster" else "the key"
        return None if key in sections[top] else unknown(what, key, sections[top])
    return unknown("the key", key, [*known, *sections["grid"], *sections["validation"]])


def _load_user_config(source: ConfigSource, config_path: str) -> ConfigResult:
    """Replaces Hydra's reader, which takes UTF-8 alone and reads 10:30:5 as 37805."""
    path = Path(source.path) / source._normalize_file_name(config_path)
    text = read_text(path)
    try:
        for token in reversed(list(yaml.scan(text))):
            if isinstance(token, yaml.ScalarToken) and token.plain:
                start, end = token.start_mark.index, token.end_mark.index
                if _BASE_SIXTY.fullmatch(token.value):
                    text = f"{text[:start]}'{token.value}'{text[end:]}"
                elif _OCTAL.fullmatch(token.value):
                    text = f"{text[:start]}{int(token.value)}{text[end:]}"
        config = OmegaConf.create(text)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}") from None
    except (yaml.YAMLError, AssertionError):
        config = None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path} must hold YAML keys and values")
    header = source._get_header_dict(text[:512])
    return ConfigResult(source.provider, f"file://{source.path}", config, header)
