"""Finished replicates in a folder, from which a study resumes. See docs/reference/running.md."""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jaxcost.errors import DataError, warn
from jaxcost.files import write_atomically
from jaxcost.inference.execution.jobs import Chunk, Job, Leaves
from jaxcost.version import __version__, source_digest

FORMAT_VERSION = 1
_MANIFEST, _BATCH = "study.json", re.compile(r"([0-9]{10})-([0-9]{10})\.npz")
_OPENING = b'{\n  "format_version": 1,'


class Checkpoint:
    """A study's folder. One that holds another study, or anything else, is refused."""

    def __init__(self, folder: str | os.PathLike[str], job: Job) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise DataError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self.folder, self.job = Path(folder).expanduser(), job
        release = f"{__version__}+{source_digest()}"
        software = f"jax {jax.__version__}, jaxcost {release}, {jax.default_backend()}"
        ours = {
            "format_version": FORMAT_VERSION,
            "seed": job.seed,
            "precision": job.precision,
            "outputs": [[x.dtype.name, list(x.shape)] for x in job.outputs],
            "software": software,
            "digest": job.digest(),
        }
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if self._is_new():
                # Of two studies that start together, only one can create it.
                write_atomically(self.folder / _MANIFEST, json.dumps(ours, indent=2), keep=True)
            theirs = json.loads((self.folder / _MANIFEST).read_bytes())
            if theirs["format_version"] != FORMAT_VERSION:
                raise self._refusal("was written in a format that this version does not know")
            differ = {key for key in ours if theirs[key] != ours[key]}
        except DataError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            problem = f"is not a folder that is empty or has a sound {_MANIFEST}"
            raise self._refusal(problem) from None
        # Other software words the same program differently, so its replicates must vouch for it.
        if differ - ({"software", "digest"} if "software" in differ else set()):
            raise self._refusal("holds another study: its code, data, seed or precision differ")
        self._other_software = theirs["software"] if "digest" in differ else None

    def _is_new(self) -> bool:
        """Whether the folder is empty, once a manifest that was cut short is cleared from it."""
        names = [x.name for x in self.folder.iterdir() if not x.name.startswith(".")]
        if names != [_MANIFEST]:
            return not names
        text = (self.folder / _MANIFEST).read_bytes().replace(b"\r", b"")
        if cut_short := _OPENING.startswith(text[: len(_OPENING)]) and b"}" not in text:
            (self.folder / _MANIFEST).unlink(missing_ok=True)
        return cut_short

    def _refusal(self, problem: str) -> DataError:
        return DataError(f"The checkpoint {str(self.folder)!r} {problem}. Name a new folder.")

    def _load(self, path: Path, span: range) -> Leaves | None:
        try:
            with zipfile.ZipFile(path) as archive:
                leaves = [
                    np.load(io.BytesIO(archive.read(f"arr_{at}.npy")), allow_pickle=False)
                    for at in range(len(self.job.outputs))
                ]
            # NumPy stores JAX's own types, such as bfloat16, as plain bytes.
            pairs = zip(leaves, self.job.outputs, strict=True)
            leaves = [x.view(own.dtype) if x.dtype.kind == "V" else x for x, own in pairs]
        except Exception:  # However a file is damaged, its replicates can be had again.
            return None
        expected = [(x.dtype, (len(span), *x.shape)) for x in self.job.outputs]
        return leaves if [(x.dtype, x.shape) for x in leaves] == expected else None

    def saved(self, chunk: Chunk) -> Iterator[tuple[range, Leaves]]:
        """The batches that are whole. One chunk is run again, and must come out the same."""
        checked = found = False
        for path in sorted(self.folder.iterdir()):
            if (match := _BATCH.fullmatch(path.name)) is None:
                continue
            span = range(int(match[1]), int(match[2]))
            if (leaves := self._load(path, span)) is None:
                warn(f"{str(path)!r} is damaged. Its replicates are run again.")
                continue
            # Replicates that are all alike, as of a rare event, would vouch for any study.
            varied = any((x[: chunk.size] != x[0]).any() for x in leaves)
            if not checked and (varied or self._other_software is None):
                self._check(span[: chunk.size], leaves, chunk)
                checked = True
            found = True
            yield span, leaves
        if found and not checked:
            raise self._refusal(
                "is from other software, and too uniform to be told from another study"
            )

    def _check(self, span: range, leaves: Leaves, chunk: Chunk) -> None:
        room = 1e-7 if self.job.precision == "float64" else 1e-3
        for old, new in zip(leaves, self.job.run(span.start, span.stop, chunk), strict=True):
            old, new = (x if x.dtype.kind == "c" else x.astype(float) for x in (old, new))
            size = np.abs(np.where(np.isfinite(new), new, 0)).mean(axis=0)
            if not np.allclose(old[: len(new)], new, room, room * size, equal_nan=True):
                raise self._refusal("holds another study: its replicates come out differently now")
        if self._other_software is not None:
            warn(
                f"The checkpoint was begun with {self._other_software}. It is taken to be this "
                f"study, since {len(span)} of its replicates come out the same."
            )

    def save(self, span: range, leaves: Leaves) -> None:
        """Keep a batch, whole or not at all."""
        held = io.BytesIO()
        np.savez(held, *leaves)
        write_atomically(self.folder / f"{span.start:010}-{span.stop:010}.npz", held.getvalue())
