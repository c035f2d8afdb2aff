"""Hold a client's calls against the published OpenADR 3 specification, which OPENADR_SPEC_DIR points to."""

import functools
import os
import re
from pathlib import Path

import jsonschema
import yaml

FOLDER = os.environ.get("OPENADR_SPEC_DIR")


@functools.cache
def _read(name):
    return yaml.safe_load((Path(FOLDER) / name).read_text())


def _validate(value, schema, spec):
    whole = schema | {"components": spec["components"]}
    jsonschema.Draft4Validator(whole, format_checker=jsonschema.FormatChecker()).validate(value)


async def recorded(request):
    body = await request.json() if request.content_type == "application/json" else dict(await request.post())
    return request.method, request.path, list(request.query.items()), request.content_type, body


def validate(calls, version):
    spec = _read({"3.1": "3.1.0", "3.0.1": "3.0.1"}[version] + "/openadr3.yaml")
    for method, path, query, content_type, body in calls:
        if (version, path) == ("3.0.1", "/auth/server"):  # This is how a client tells the versions apart.
            continue
        operation = spec["paths"][re.sub(r"^/vens/\w+/", "/vens/{venID}/", path)][method.lower()]
        parameters = {one["name"]: one["schema"] for one in operation.get("parameters", ())}
        for name, text in query:
            kind = parameters[name].get("type")
            value = int(text) if kind == "integer" else [text] if kind == "array" else text
            _validate({"true": True, "false": False}[text] if kind == "boolean" else value, parameters[name], spec)
        if method == "POST":
            _validate(body, operation["requestBody"]["content"][content_type]["schema"], spec)
        for interval in body["resources"][0]["intervals"] if path == "/reports" else ():
            for payload in interval["payloads"]:
                schema = _read("3.1.0/enumerations/report-payloads.schema.yaml")["definitions"][payload["type"]]
                jsonschema.Draft7Validator(schema).validate(payload["values"])
