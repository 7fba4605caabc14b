"""The order in which all processes claim a folder, check it, and write its missing parts."""

import contextlib
from collections.abc import Callable, Iterator

import jax

from diagon_jax.common.types import PathLike
from diagon_jax.scanning import hosts, resume
from diagon_jax.scanning.description import Description
from diagon_jax.scanning.folder import Folder, Format
from diagon_jax.version import __version__


@contextlib.contextmanager
def filled_folder(
    out: PathLike,
    kind: Format,
    description: Description,
    part_size: int,
    check: Callable[[Folder], None],
    work: Callable[[Folder, list[int], dict[int, range]], None],
) -> Iterator[Folder]:
    """Start or resume a folder, and yield it once it is whole. Other runs stay out meanwhile.

    Args:
        out: its path.
        kind: its format.
        description: all that decides its rows.
        part_size: for a new folder. An existing one keeps its own.
        check: raises if an existing folder holds something else.
        work: writes this process's parts. It gets the numbers of the finished ones, and those of
            the others with the indices of their rows.
    """

    def claim() -> None:
        software = {"diagon_jax": __version__, "jax": jax.__version__}
        folder = Folder.prepare(out, description, part_size, software, kind)
        stack.enter_context(folder.claimed())
        check(folder)
        folder.tidy()

    def fill() -> Folder:
        folder = Folder.open(out, kind)
        share = hosts.share(description["points"], folder.part_size)
        finished = resume.sound_parts(folder, share.keys() & set(folder.finished_parts()))
        work(folder, finished, {part: span for part, span in share.items() if part not in finished})
        return folder

    try:
        with contextlib.ExitStack() as stack:
            hosts.by_leader(claim)
            yield hosts.together(fill)
    except OSError as error:
        if error.errno is None:
            raise
        advice = "The finished parts are safe: mend this, and the same call resumes."
        raise OSError(
            error.errno, f"Cannot write the {kind.noun} to {out}: {error.strerror}. {advice}"
        ) from error
