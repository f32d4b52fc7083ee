"""Posts a problem to a service: as JSON, as a file, or as a reference to an earlier job."""

from __future__ import annotations

import os
import weakref
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

from deepen import files
from deepen.errors import DeepenError
from deepen.plain import is_model
from deepen.transport import Transport, encode

# For each `Model` that has been submitted: its document, the service's URL, and the job's id.
_sent: weakref.WeakKeyDictionary[Any, tuple[Any, str, str]] = weakref.WeakKeyDictionary()


@runtime_checkable
class Modelled(Protocol):
    """The interface of a `Model`. The client uses it so that it need not import NumPy."""

    def document(self) -> dict[str, Any]: ...


Problem = Modelled | Mapping[str, Any] | str | os.PathLike[str] | bytes | files.File


def send_problem(
    transport: Transport,
    path: str,
    problem: Problem,
    options: dict[str, Any],
    headers: dict[str, str],
) -> Any:
    """Post a problem with its options, as JSON or as a file upload, and return the answer."""
    is_job_of_model = is_model(problem) and path == "/v1/jobs"
    if is_job_of_model and not headers and (answer := _send_again(transport, problem, options)):
        return answer
    file = files.file_of(problem)
    source = problem.document() if isinstance(problem, Modelled) else problem
    table = options.pop("scenarios") if isinstance(options.get("scenarios"), bytes) else None
    if file is None and table is None:
        answer = transport.call("POST", path, {"problem": source, **options}, headers=headers)
        if is_job_of_model:
            _sent[problem] = problem.written(), transport.url, answer["id"]  # type: ignore[union-attr]
        return answer
    # The service decodes the files, so that a file means the same from every client.
    file = file or files.File(encode({"problem": source}))
    form = {"options": encode(options).decode()}
    contents = {"file": file.content, "col": file.col, "row": file.row, "scenarios": table}
    parts = {part: (file.name, data) for part, data in contents.items() if data is not None}
    return transport.call("POST", f"{path}/upload", data=form, files=parts, headers=headers)


def _send_again(transport: Transport, model: Any, options: dict[str, Any]) -> Any:
    """Post only a job's options, if the service has this model from an earlier job.

    Return the answer, or None if the model must be sent.
    """
    document, url, job = _sent.get(model, (None, "", ""))
    if url != transport.url or document is not model.written():
        return None
    try:
        answer = transport.call("POST", "/v1/jobs", options, params={"problem_of": job})
    except DeepenError as error:
        if error.status == 404 or error.field == "problem":  # it is gone, or the service is old
            return None
        raise
    _sent[model] = document, url, answer["id"]
    return answer
