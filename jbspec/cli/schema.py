"""`jbspec schema`."""

from __future__ import annotations

import json


def command() -> None:
    """Print the spec's JSON Schema, with which an editor completes and checks a spec.

    Example: jbspec schema > jbspec.schema.json
    """
    from jbspec.readers.spec.keys import SCHEMA

    print(json.dumps(SCHEMA, indent=2))
