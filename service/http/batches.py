"""The results of a batch: in pages, whole as CSV, and one scenario in full."""

from typing import Annotated, Literal

from fastapi import FastAPI, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from deepen.data import merged_data
from service.batches.batch import Batch
from service.batches.records import stored_results
from service.batches.table import csv_parts
from service.errors import Refusal
from service.http import models
from service.http.answers import reply
from service.http.departure import unless_gone
from service.intake.names import VariableNames
from service.intake.sources import StoredSource
from service.jobs.coordinator import Coordinator
from service.results.explanation import explain_scenario

_MOST_VALUES = 50_000  # a page holds fewer results if they would have more variables than this

Skip = Annotated[int, Query(ge=0, le=2**53, description="Leave out this many first results.")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Format = Annotated[
    Literal["json", "csv"] | None,
    Query(
        description="With `csv`, all results come as one file. `Accept: text/csv` does the same."
    ),
]


def add_routes(app: FastAPI, coordinator: Coordinator) -> None:
    store, root = coordinator.store, "/v1/batches/{id}/results"

    @app.get(
        root,
        tags=["batches"],
        response_model=models.Results,
        responses={200: {"content": {"text/csv": {}}}},
    )
    async def get_results(
        id: str,
        after: Skip = 0,
        limit: Limit = 1000,
        format: Format = None,
        accept: Annotated[str, Header(include_in_schema=False)] = "",
    ) -> Response:
        """Return a result for each scenario, in the scenarios' order, also while the batch runs."""
        entry = coordinator.entry(Batch, id)
        if format == "csv" or (format is None and accept.lower().startswith("text/csv")):
            name = {"Content-Disposition": f'attachment; filename="deepen-{id}.csv"'}
            return StreamingResponse(csv_parts(store, entry), 200, name, "text/csv")
        names = VariableNames(store.layout(entry.number))
        last = after + max(min(limit, _MOST_VALUES // store.variables(entry.number)), 1)
        results = stored_results(store, entry, names, after, last)
        following = last if last < entry.summary["scenarios"] else None
        return reply({"results": results, **names.labels, "next": following})

    @app.get(f"{root}/{{index}}", tags=["batches"], response_model=models.Result)
    async def get_result(
        request: Request, id: str, index: Annotated[int, Path(ge=0, le=2**53)]
    ) -> Response:
        """Return the result of one scenario, counted from 0, with its constraints and duals."""
        entry = coordinator.entry(Batch, id)
        if index >= entry.summary["scenarios"]:
            raise Refusal(404, f"Batch {id} has {entry.summary['scenarios']:,} scenarios")
        names = VariableNames(store.layout(entry.number))
        (result,) = stored_results(store, entry, names, index, index + 1)
        if best := result["incumbent"]:
            options = store.options(entry.number)
            options["data"] = merged_data(options["data"] or {}, result["data"])
            source, limits = StoredSource(store.submission(entry.number)), coordinator.config.limits
            given = explain_scenario, source, options, best, limits
            best |= await unless_gone(request, coordinator.read_for(request.user, *given))
        return reply(result)
