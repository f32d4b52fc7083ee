"""The two ways to send a problem, and how OpenAPI describes them.

Bodies are read as bytes, so that any encoding and any content type will do, and so that
decoding a large one happens in a reader.
"""

from __future__ import annotations

from typing import Any, TypeVar

from fastapi import Request
from starlette.datastructures import UploadFile

from problems.errors import ProblemError
from problems.formats.files import decode_json
from problems.limits import Limits
from service.intake.options import BatchOptions, SearchOptions, Strict
from service.intake.submission import Files, Submission

Small = TypeVar("Small", bound=Strict)

_SMALL = Limits(body_bytes=2**16)
_PARTS = {
    "file": "The problem: JSON, YAML, MPS, LP, or text or binary .nl; plain or gzipped.",
    "col": "The names of a .nl file's variables.",
    "row": "The names of a .nl file's constraints.",
    "options": "A JSON object of options.",
}
_PROBLEM = {
    "description": 'A document, a catalogue name, `{"mps": TEXT}`, `{"lp": TEXT}`, '
    'or `{"nl": TEXT, "col": TEXT, "row": TEXT}`.',
    "anyOf": [{"type": "object"}, {"type": "string"}],
}
_CAN = {
    "name": "can",
    "variables": [
        {"name": "radius", "lower": 1, "upper": 10},
        {"name": "height", "lower": 1, "upper": 20, "step": 0.5},
    ],
    "minimize": "2*pi*radius*(radius + height)",
    "constraints": [{"name": "volume", "expr": "pi*radius**2*height >= 330"}],
}
_EXAMPLES = {
    "catalogue": {"value": {"problem": "g07", "target": 24.5, "time_limit": 2}},
    "document": {"value": {"problem": _CAN, "target": 265, "time_limit": 2}},
}
_CANS = {
    **_CAN,
    "parameters": {"volume": 330},
    "constraints": [{"name": "fill", "expr": "pi*radius**2*height >= volume"}],
}
_BATCH_EXAMPLES = {
    "cans": {"value": {"problem": _CANS, "scenarios": [{"volume": 250}, {"volume": 500}]}}
}
_USE_UPLOAD = "Send a form to this route's /upload, or send JSON here"


async def from_json(request: Request) -> Submission:
    if _is_form(request):
        raise ProblemError("the body is a form", hint=_USE_UPLOAD)
    return Submission(body=await request.body())


async def parsed(request: Request, model: type[Small]) -> Small:
    """Return a small JSON body, which holds no problem, as this model."""
    if not isinstance(given := decode_json(await request.body(), _SMALL), dict):
        raise ProblemError("is required, in a JSON object", next(iter(model.model_fields)))
    return model.parse(given)


def small_body(model: type[Strict], example: dict[str, Any]) -> dict[str, Any]:
    """Return the OpenAPI description of a body that `parsed` reads."""
    return body("application/json", schema=model.model_json_schema(), example=example)


def parts_for(options: type[SearchOptions]) -> dict[str, str]:
    """Return the description of each part of a form that goes with these options, by its name."""
    scenarios = {
        "scenarios": "A CSV file with a column for each parameter, and a row for each solve."
    }
    return _PARTS | (scenarios if options is BatchOptions else {})


async def from_form(request: Request, largest: int, known: dict[str, str] = _PARTS) -> Submission:
    """Return the submission in a form with the `known` parts. `largest` limits a part, in bytes."""
    hint = "Send a multipart form, as with curl -F file=@problem.json"
    if not _is_form(request):
        raise ProblemError("is required", "file", hint=hint)
    parts: dict[str, bytes] = {}
    name = ""
    try:
        async with request.form(max_files=8, max_fields=8, max_part_size=largest) as form:
            for key, part in form.multi_items():
                _require_known(key, parts, known)
                is_file = isinstance(part, UploadFile)
                parts[key] = await part.read() if is_file else part.encode()  # type: ignore[union-attr]
                if key == "file":
                    name = getattr(part, "filename", None) or ""
    except ProblemError:
        raise
    except (ValueError, LookupError) as error:
        raise ProblemError(f"the form is damaged ({error})", hint=hint) from None
    if "file" not in parts:
        raise ProblemError("is required", "file", hint=hint)
    files = Files(parts["file"], name, parts.get("col"), parts.get("row"))
    return Submission(problem=files, options=parts.get("options"), scenarios=parts.get("scenarios"))


def _is_form(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


def _require_known(key: str, seen: dict[str, bytes], known: dict[str, str]) -> None:
    if key in seen:
        raise ProblemError("is given twice", key, hint="Send one problem at a time")
    if key not in known:
        hint = f"The parts are {', '.join(known)}. Put options into `options`, as JSON"
        raise ProblemError("there is no such part", key[:100], hint=hint)


def json_body(options: type[SearchOptions]) -> dict[str, Any]:
    """Return the OpenAPI description of a JSON body with a problem and these options."""
    schema = options.model_json_schema()
    schema["properties"] = {"problem": _PROBLEM, **schema["properties"]}
    schema["required"] = ["problem", *schema.get("required", ())]
    examples = _BATCH_EXAMPLES if options is BatchOptions else _EXAMPLES
    return body("application/json", schema=schema, examples=examples)


def form_body(known: dict[str, str] = _PARTS) -> dict[str, Any]:
    """Return the OpenAPI description of an upload form."""
    parts = {
        name: {"type": "string", "description": text}
        | ({} if name == "options" else {"format": "binary"})
        for name, text in known.items()
    }
    schema = {"type": "object", "properties": parts, "required": ["file"]}
    return body("multipart/form-data", schema={**schema, "additionalProperties": False})


def body(media_type: str, **content: Any) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: content}}}
