"""Read and check an experiment's YAML.

experiments/NAME.yaml holds the settings, a `quick` section that overrides some of them, and `claims`.
workflow/schemas/NAME.schema.yaml describes the settings alone: it is applied to them as they stand and
again with the overrides, so it need not mention `quick` or `claims`. It can refer to another file of
that folder, as in `$ref: synthetic.schema.yaml#/$defs/count`.
"""

from functools import cache
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT202012

from flamematch.errors import InputError

Settings = dict[str, Any]


def read_experiment(name: str, *, quick: bool = False, root: Path = Path()) -> tuple[Settings, list[dict]]:
    """The settings, at full or quick sizes, and the claims of one experiment of the project at `root`."""
    path = root / "experiments" / f"{name}.yaml"
    schemas = root / "workflow" / "schemas"
    full = _read_yaml(path)
    claims = full.pop("claims", [])
    small = _overridden(full, full.pop("quick", None) or {})
    _check(full, schemas / f"{name}.schema.yaml", f"{path}")
    _check(small, schemas / f"{name}.schema.yaml", f"{path}, section quick")
    _check(claims, schemas / "claims.schema.yaml", f"{path}, section claims")
    return small if quick else full, claims


def _read_yaml(path: Path) -> Any:
    with path.open(encoding="utf-8") as file:
        return yaml.safe_load(file)


def _overridden(settings: Settings, overrides: Settings) -> Settings:
    """Mappings are merged key by key; any other value is replaced."""
    merged = dict(settings)
    for key, value in overrides.items():
        both_mappings = isinstance(value, dict) and isinstance(settings.get(key), dict)
        merged[key] = _overridden(settings[key], value) if both_mappings else value
    return merged


@cache
def _schema(path: Path) -> Resource:
    return DRAFT202012.create_resource(_read_yaml(path))


def _check(value: object, schema: Path, origin: str) -> None:
    registry: Registry = Registry(retrieve=lambda name: _schema(schema.with_name(name)))  # type: ignore[call-arg]
    error = best_match(Draft202012Validator(_schema(schema).contents, registry=registry).iter_errors(value))
    if error:
        key = ".".join(map(str, error.absolute_path))
        raise InputError(f"{origin}{f', at {key}' if key else ''}: {error.message}")
