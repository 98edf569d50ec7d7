"""Notice a sample that needs longer than its workers live, as under `--lifetime` or a walltime.

Nobody tells us of such a limit, so it is inferred: the workers that cut a sample off all end at
about the same age, and none that is alive is much older.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from time import monotonic
from typing import NamedTuple

from distmc.engine.cluster.copies import Stint
from distmc.engine.messages import Request
from distmc.engine.pieces import Failure
from distmc.errors import ClusterError

_ALIKE_LIVES, _ANY_LIVES = 3, 10  # Whole lives of workers that a sample may use up.
_OUTLIVED = 1.25
_NAMED = 3  # Samples, in warnings.
_LOADING = -1
_ADVICE = "give the workers a longer --lifetime or walltime"


class _Cut(NamedTuple):
    ran: float
    life: float
    """The age at which the worker ended."""
    at: float

    @property
    def whole(self) -> bool:
        return self.life - self.ran <= _slack(self.life)


class Lifetimes:
    def __init__(self) -> None:
        self.stopping = False
        """The run is ending, so a sample that stops has not been cut off."""
        self._born: dict[str, float] = {}  # When each worker was first seen.
        self._alive: Collection[str] = ()
        self._cuts: dict[tuple[int, int], list[_Cut]] = {}  # By stream and sample.
        self._hopeless: dict[tuple[int, int], Failure] = {}
        self._named: set[tuple[int, int]] = set()

    def see(self, workers: Iterable[str]) -> None:
        for worker in workers:
            self._born.setdefault(worker, monotonic())

    def keep(self, present: Collection[str], usable: Collection[str]) -> None:
        """Forget the workers that are not `present`. Their stints must have ended first."""
        self._born = {worker: born for worker, born in self._born.items() if worker in present}
        self._alive = usable

    def cut_off(self, stream: int, stint: Stint) -> str | None:
        """Note that a worker ended during a stint, and return a warning if one is due."""
        if stint.sample is None:
            return None
        key = (0 if stint.sample == _LOADING else stream), stint.sample
        cuts = self._cuts.setdefault(key, [])
        cut = _Cut(stint.seconds, max(stint.seconds, self._age(stint.worker)), monotonic())
        if cuts and cut.at - cuts[-1].at < cut.ran / 2:
            return None  # All the slots that were loading side by side make one attempt.
        cuts.append(cut)
        whole = [each for each in cuts if each.whole]
        regular = len(whole) >= _ALIKE_LIVES and _alike(whole[-_ALIKE_LIVES:])
        longest = f"{max(each.ran for each in cuts):,.0f} s"
        if (regular or len(whole) >= _ANY_LIVES) and not self._outliver(cuts, but=stint.worker):
            cause = (
                f"can never finish: {len(whole)} workers each spent their whole life on it, up to "
                f"{longest}; {_ADVICE}, or more memory if that is what ends them"
            )
            if stint.sample == _LOADING:
                raise ClusterError(f"loading the simulator {cause}", retryable=False)
            self._hopeless[key] = Failure(stint.sample, cause, outside=True)
        elif (cut.whole or len(cuts) > 1) and key not in self._named and len(self._named) < _NAMED:
            self._named.add(key)
            what = "loading the simulator" if stint.sample == _LOADING else f"sample {stint.sample}"
            return (
                f"{what} had run for {longest} when its worker ended, and must start again; "
                f"if it needs longer than a worker lives it can never finish, so {_ADVICE}"
            )
        return None

    def note_finished(self, request: Request, reached: int) -> None:
        for stream, sample in list(self._cuts):
            if sample == _LOADING or (
                stream == request.stream and request.start <= sample < reached
            ):
                del self._cuts[stream, sample]

    def verdicts(self, request: Request) -> dict[int, tuple[int, Failure]]:
        """For `Request.crashes`: the samples that have failed, with all their retries spent."""
        return {
            sample: (request.job.retries + 1, failure)
            for (stream, sample), failure in self._hopeless.items()
            if stream == request.stream and sample < request.stop
        }

    def better_homes(self, stream: int, stint: Stint) -> list[str]:
        """Workers on which a sample that keeps being cut off would get longer, the best first.

        Dask gives it to any worker, which may always be one that has too little life left.
        """
        if stint.sample is None or len(cuts := self._cuts.get((stream, stint.sample), [])) < 2:
            return []
        life, had = max(cut.life for cut in cuts[-2:]), max(cut.ran for cut in cuts)
        if elder := self._outliver(cuts, but=""):
            little_lost = stint.seconds <= _slack(had) + 1
            return [elder] if little_lost and self._age(stint.worker) <= _OUTLIVED * life else []
        late = self._age(stint.worker) - stint.seconds
        if not _alike(cuts[-2:]) or late <= _slack(life) or life - late > had + _slack(had):
            return []
        young = (worker for worker in self._alive if self._age(worker) < _slack(life) / 2)
        return sorted(young, key=self._age)

    def _age(self, worker: str) -> float:
        now = monotonic()
        return now - self._born.get(worker, now)

    def _outliver(self, cuts: Sequence[_Cut], but: str) -> str | None:
        """A worker that has lived far longer than those that ended under the sample."""
        life = max(cut.life for cut in cuts[-_ALIKE_LIVES:])
        eldest = max((w for w in self._alive if w != but), key=self._age, default=None)
        return eldest if eldest and self._age(eldest) > _OUTLIVED * life + 1 else None


def _alike(cuts: Sequence[_Cut]) -> bool:
    lives = [cut.life for cut in cuts]
    return max(lives) - min(lives) <= _slack(max(lives))


def _slack(seconds: float) -> float:
    return 0.1 * seconds + 1
