"""What a user may ask of a profile."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from problems.errors import ProblemError
from service.intake.options import Count, JobOptions, Numeric, Positive, Real, SearchOptions

_DEFAULT_SECONDS = 30.0


class ProfileOptions(SearchOptions):
    """The options of a profile."""

    target: Real = Field(description="The profile measures the time to reach this objective value.")
    time_limit: Positive | None = Field(
        None, description="Seconds to measure for. By default 30, or no limit with `max_probes`."
    )
    n0: Count | None = Field(
        None, description="The shortest run length, in probes. By default a job's first run length."
    )
    rho: Annotated[float, Field(ge=1.25, le=1000), Numeric] = Field(
        2.0, description="The ratio of one measured run length to the one before."
    )
    k: Annotated[int, Field(ge=1, le=10**6), Numeric] = Field(
        3, description="The rounds at each run length that the prediction for `deepening` assumes."
    )

    @model_validator(mode="after")
    def _has_runs(self) -> Self:
        if self.algorithm == "local":
            reason = "'local' makes one solve on one worker, so there is nothing to profile"
            raise ProblemError(reason, "algorithm", hint="Leave it out")
        return self

    def resolved(self, variables: int, pool: int) -> Self:
        seconds = self.time_limit or (None if self.max_probes else _DEFAULT_SECONDS)
        job = JobOptions.parse({"algorithm": self.algorithm, "n0": self.n0}).resolved(
            variables, pool
        )
        update = {"n0": job.n0, "time_limit": seconds}
        return super().resolved(variables, pool).model_copy(update=update)
