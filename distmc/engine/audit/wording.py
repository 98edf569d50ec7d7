"""The audit's findings in a modeller's words: what was seen, the likely causes, and the fix."""

from __future__ import annotations

from distmc.engine.analysis import Stream
from distmc.engine.audit.witnesses import Flags, Witness
from distmc.samples.outputs import Floats

_NO_GUARANTEE = "so nothing is guaranteed"
_DRAW = "draw only from the rng or seed that the simulator is given"
_SETUP = "do one-off set-up in distmc.Function(f, setup=...) (--setup)"
_FILES = "give each process a folder of its own with distmc.Function(f, files=[...]) (--file)"
_SHARED = "samples that run at the same time share a file, a port or a service"


def named(witness: Witness, stream: Stream) -> Witness:
    first, last = map(stream.simulator.run_index, (witness.start, witness.stop - 1))
    what = f"sample {first}" if first == last else f"the mean of samples {first} to {last}"
    return witness._replace(name=what + _of(stream))


def _of(stream: Stream) -> str:
    heading = stream.simulator.stream_heading
    return "" if stream.scenario is None else f" of {heading} {stream.scenario!r}"


def not_the_runs(witness: Witness, outputs: Flags, first: Floats, second: Floats) -> str:
    what, (run, one, two) = _shown(witness, outputs, witness.row, first, second)
    if witness.stored:
        return (
            f"{what} is {run} in the checkpoint, but {one} when it is made now. The stored samples "
            f"and the new ones are not of one model, {_NO_GUARANTEE}. Likely causes: a data file, "
            "a program or a package has changed; or a call changes something that later calls "
            "use. To fix it, start a new checkpoint, and list data files in "
            "distmc.Function(f, files=[...]) (--file)"
        )
    return (
        f"{what} was {run} in the run, but {one} and {two} when it was made again in two fresh "
        f"processes. It does not follow from the seed alone, {_NO_GUARANTEE}. Likely causes: a "
        "call changes something that later calls use (a cache, a global, a table changed in "
        "place); random set-up is done once and kept; a library has a generator of its own; "
        f"{_SHARED}; or it reads the clock. To fix it, keep nothing from one call for the next, "
        f"{_DRAW}, {_SETUP}, and {_FILES}"
    )


def fixed_in_a_process(witness: Witness, outputs: Flags, first: Floats, second: Floats) -> str:
    what, (run, one, two) = _shown(witness, outputs, witness.row, first, second)
    return (
        f"{what} was {run} in the run, {one} in one fresh process, and {two} twice over in "
        f"another. It depends on where or when it is made, {_NO_GUARANTEE}. Likely causes: random "
        "set-up without a seed is done once in each process; it is seeded from the clock or the "
        f"process id; machines hold different files; or {_SHARED}. To fix it, {_DRAW}, {_SETUP}, "
        f"and {_FILES}"
    )


def disturbed(witness: Witness, outputs: Flags, alone: Floats) -> str:
    what, (run, value) = _shown(witness, outputs, witness.row, alone)
    return (
        f"{what} was {run} in the run, and changed when it was made again beside other samples, "
        f"but was {value} both times that it ran alone. Samples disturb each other, "
        f"{_NO_GUARANTEE}. Likely causes: {_SHARED}; or it is seeded from the clock. To fix it, "
        f"{_FILES}, or run one at a time with max_concurrent=1 (--max-concurrent 1)"
    )


def not_the_callers(witness: Witness, outputs: Flags, in_caller: Floats) -> str:
    what, (run, value) = _shown(witness, outputs, witness.row, in_caller)
    return (
        f"{what} is {run} on the workers, but {value} in a copy of the calling program. The "
        f"workers do not run the model that the caller holds, {_NO_GUARANTEE}. Likely causes: the "
        "script changed a library's setting, filled a cache or patched a module, and that does not "
        "travel to the workers; or a library has a generator of its own, which the script has "
        f"drawn from. To fix it, {_SETUP}, or use workers=0"
    )


def unsettled(witness: Witness, outputs: Flags, again: Floats) -> str:
    what, (run, value) = _shown(witness, outputs, witness.row, again)
    return (
        f"{what} was {run} in the run, but {value} when it was made again, and the audit could not "
        f"make the further run that would show why, {_NO_GUARANTEE}. To fix it, keep nothing from "
        f"one call for the next, and {_DRAW}"
    )


def own_randomness(witness: Witness, outputs: Flags, one: Floats, other: Floats) -> str:
    what, (a, b) = _shown(witness, outputs & (one != other), one, other)
    return (
        f"the simulator has randomness of its own, so this run cannot be repeated: {what} came out "
        f"as {a} and as {b}. The guarantee then needs that randomness to be new in every call, "
        f"which the audit tests as far as samples can show it. If it should have none, look for a "
        f"file that one run leaves for the next. To repeat runs, {_DRAW}"
    )


def dependent(stream: Stream, output: str, seen: str) -> str:
    return (
        f"the samples of {output}{_of(stream)} {seen}. They are not independent, {_NO_GUARANTEE}. "
        "Likely causes: the simulator is seeded from the clock; it has a generator of its own that "
        "starts alike in every process; random set-up is done once in each process; a call "
        "changes something that later calls use; or the rows of a vectorized call share a draw. To "
        f"fix it, keep nothing from one sample for the next, {_DRAW} (for a program, {{seed}}), "
        f"and {_SETUP}"
    )


def reseeded(generator: str, samples: list[int]) -> str:
    return (
        f"samples {', '.join(map(str, samples))} each seeded {generator} with the same constant "
        f"and drew from it. That part of the model is the same in every sample, {_NO_GUARANTEE}. "
        "The likely cause is a call such as seed(0) in the model or in a library, as in salabim's "
        "Environment(). To fix it, give that library a seed such as int(rng.integers(2**31)); for "
        "something that is meant to be fixed, use a generator of its own, such as default_rng(42)"
    )


def skipped_then_succeeded(witness: Witness) -> str:
    return (
        f"{witness.name} failed and was skipped, but succeeded when it was made again. The "
        f"failures do not follow from the seed alone, {_NO_GUARANTEE}. Likely causes: a service, "
        f"licence or disk was unavailable for a time; or {_SHARED}. To fix it, mend the cause or "
        "set retries, and start a new run"
    )


def streak(length: int, start: int, failed_before: int) -> str:
    return (
        f"{length:,} samples in a row failed, after {failed_before:,} failures in the {start:,} "
        "before them. That is not chance: something that the simulator needs may have stopped, "
        "such as a service, a licence or a disk. A checkpoint will try them again. The first: "
    )


MIXED = (
    ". The simulator also takes randomness from the system in every call, as default_rng() without "
    "a seed does. If that only seldom changes the value, it may be the whole cause"
)

REPLACED = (
    "a sample failed or lost its worker, and was made again. The simulator has randomness of its "
    f"own, so that was a new sample in its place, which may bias the mean, {_NO_GUARANTEE}. To "
    f"fix it, {_DRAW} (for a program, {{seed}}), "
    "or use on_failure='skip' without retries for the mean of the runs that succeed"
)

IN_CALLER = (
    "The same sample works in a copy of the calling program. The workers may lack something that "
    "the script set up, such as a registration, a setting or a patched module: "
    f"{_SETUP}, or use workers=0. Otherwise an earlier call or another sample caused the failure."
)


def _shown(witness: Witness, outputs: Flags, *rows: Floats) -> tuple[str, list[str]]:
    """The call and the first of the outputs by name, and its values with enough digits."""
    output = int(outputs.argmax())
    what = witness.name
    if witness.layout is not None and len(witness.layout) > 1:
        what = f"{witness.layout.label(output)} in {what}"
    values = [float(row[output]) for row in rows]
    for digits in (6, 10, 17):
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return what, texts
