"""Which inputs a recording can give."""

from apneaflow.shared.prepared import Input, Needs
from apneaflow.shared.recording import INPUT_ROLES, Recording, Role


def inputs_present(recording: Recording) -> tuple[Input, ...]:
    """Every input that the file's channels and the given beats can meet."""
    roles = {channel.role for channel in (*recording.available, *recording.channels)}
    present: list[Input] = [role for role in INPUT_ROLES if role in roles]
    if recording.beats_s is not None or "ecg" in roles:
        present.insert(0, "beats")
    return tuple(present)


def choose_inputs(needs: Needs, recording: Recording) -> tuple[Input, ...] | None:
    """The first alternative that the recording can meet."""
    present = set(inputs_present(recording))
    return next((inputs for inputs in needs if present.issuperset(inputs)), None)


def roles_to_load(needs: Needs, *, has_beats: bool) -> frozenset[Role]:
    """The roles that any alternative reads. Given beats make the ECG needless as their source."""
    wanted = {name for inputs in needs for name in inputs}
    roles: set[Role] = {name for name in wanted if name != "beats"}
    if "beats" in wanted and not has_beats:
        roles.add("ecg")
    return frozenset(roles)
