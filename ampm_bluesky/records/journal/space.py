"""Whether a long run will fit on the disk."""

import shutil
from pathlib import Path

from ampm_bluesky.errors import InputError
from ampm_bluesky.units import prefixed

_SPARE_BYTES = 50_000_000  # for the sweep, the checks and the catalog's database


def check_space(root: Path, record_bytes: int, *, embedded_catalog: bool = True) -> None:
    """Refuse records that the store's journal, and its catalog's copy, have no room for."""
    by_disk: dict[int, list[Path]] = {}  # the catalog may be a link to another disk
    for name in ("journal", "catalog") if embedded_catalog else ("journal",):
        folder = next(path for path in (root / name, root, *root.parents) if path.exists())
        by_disk.setdefault(folder.stat().st_dev, []).append(folder)
    for folders in by_disk.values():
        needed, free = (
            len(folders) * record_bytes + _SPARE_BYTES,
            shutil.disk_usage(folders[0]).free,
        )
        if needed > free:
            copy = ", with the catalog's copy," if len(folders) > 1 else ""
            raise InputError(
                f"The records{copy} need {prefixed(needed, 'B', 3)}, and the disk of {folders[0]} "
                f"has {prefixed(free, 'B', 3)} free.",
                "Ask for fewer --records or --floor-records, free some space, or move the store to "
                "a larger disk and name it with --data.",
            )
