"""Damage small files of each format, and read them under a cap on memory and time.

python tests/fuzzing.py ROUNDS [SEED] [KIND ...]     # longer than the tests do
"""

import logging
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import gdcm
import nibabel as nib
import nrrd
import numpy as np
import psutil
import SimpleITK as sitk
from dicom_files import write_classic, write_disc, write_enhanced
from mask_files import save_segments
from olfbulb import CaseError
from olfbulb.geometry import Volume
from olfbulb.masks import read_mask
from olfbulb.reading import read_scan
from olfbulb.writing.nifti import nifti
from pydicom.uid import RLELossless

ARRAY = np.random.default_rng(0).integers(0, 3000, (9, 8, 5)).astype(np.int16)
VOLUME = Volume(ARRAY, nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0.2, 0.3) * [0.7, 0.8, 0.9], [9, -4, 20]))
SPARE_BYTES, CPU_SECONDS = 2**29, 5


def by_nibabel(kind, path):
    nib.save(kind(ARRAY, VOLUME.affine), path)
    return path


def by_itk(compress, path):
    plain = by_nibabel(nifti, path.parent.with_name("plain.nii"))
    sitk.WriteImage(sitk.ReadImage(plain), path, compress)
    return path


def by_pynrrd(encoding, path):
    geometry = {"space": "RAS", "space directions": VOLUME.affine[:3, :3].T, "space origin": VOLUME.affine[:3, 3]}
    nrrd.write(str(path), ARRAY, {**geometry, "encoding": encoding})
    return path


def packed(kind, path):
    write_classic(study := path.parent.with_name("study"), VOLUME)
    return Path(shutil.make_archive(path.with_name("a"), kind, study))


def series(syntax, path):
    write_classic(path, VOLUME, syntax=syntax)
    return path


def by_gdcm(syntax, path):
    for file in write_classic(path, VOLUME):
        reader, change, writer = gdcm.ImageReader(), gdcm.ImageChangeTransferSyntax(), gdcm.ImageWriter()
        reader.SetFileName(str(file))
        assert reader.Read()
        change.SetTransferSyntax(gdcm.TransferSyntax(syntax))
        change.SetInput(reader.GetImage())
        assert change.Change()
        writer.SetFileName(str(file))
        writer.SetFile(reader.GetFile())
        writer.SetImage(change.GetOutput())
        assert writer.Write()
    return path


# How each is written, and whether checksums cover all of it. `header` is the only part of the others that they miss.
KINDS = {
    "a.nii": (partial(by_nibabel, nifti), "none"),
    "two.nii": (partial(by_nibabel, nib.Nifti2Image), "none"),
    "a.nii.gz": (partial(by_nibabel, nifti), "all"),
    "a.hdr": (partial(by_nibabel, nib.Nifti1Pair), "none"),
    "a.hdr.gz": (partial(by_nibabel, nib.Nifti1Pair), "all"),
    "a.mgh": (partial(by_nibabel, nib.MGHImage), "none"),
    "a.mgz": (partial(by_nibabel, nib.MGHImage), "all"),
    "raw.nrrd": (partial(by_itk, False), "none"),
    "gzip.nrrd": (partial(by_itk, True), "voxels"),
    "bzip2.nrrd": (partial(by_pynrrd, "bzip2"), "voxels"),
    "gzip.nhdr": (partial(by_pynrrd, "gzip"), "voxels"),
    "a.seg.nrrd": (lambda path: save_segments(path, ARRAY % 3, VOLUME.affine, layers=True), "voxels"),
    "raw.mha": (partial(by_itk, False), "none"),
    "zlib.mha": (partial(by_itk, True), "voxels"),
    "zlib.mhd": (partial(by_itk, True), "voxels"),
    "zip": (partial(packed, "zip"), "all"),
    "tar": (partial(packed, "tar"), "none"),
    **{kind: (partial(packed, kind), "all") for kind in ("gztar", "bztar", "xztar")},
    "classic": (partial(series, None), "none"),
    "rle": (partial(series, RLELossless), "none"),
    "jpeg": (partial(by_gdcm, gdcm.TransferSyntax.JPEGLosslessProcess14_1), "none"),
    "jpegls": (partial(by_gdcm, gdcm.TransferSyntax.JPEGLSLossless), "none"),
    "jpeg2000": (partial(by_gdcm, gdcm.TransferSyntax.JPEG2000Lossless), "none"),
    "enhanced.dcm": (lambda path: write_enhanced(path, VOLUME), "none"),
    "disc": (lambda path: write_disc(path, VOLUME), "none"),
}


def header_bytes(file, content):
    """How much of the file is a header of text."""
    if file.suffix in (".nhdr", ".mhd"):
        return len(content)
    ends = {".nrrd": b"\n\n", ".mha": b"LOCAL\n"}
    return content.index(ends[file.suffix]) + len(ends[file.suffix]) if file.suffix in ends else 0


def damaged(content, rng):
    """The new content, the kind of change, and where it starts. Either end is hit more often than the middle."""
    at = int(len(content) * rng.beta(0.6, 0.6)) % len(content)
    how = str(rng.choice(["cut", "flip", "flip", "overwrite", "drop"]))
    count = int(rng.integers(1, 9))
    fill = rng.choice([b"\xff" * count, b"9" * count, b"\x7f" * count, rng.bytes(count)]).ljust(count, b"\0")
    return (
        {
            "cut": content[:at],
            "flip": content[:at] + bytes([content[at] ^ 1 << rng.integers(8)]) + content[at + 1 :],
            "overwrite": content[:at] + fill + content[at + count :],
            "drop": content[:at] + content[at + count :],
        }[how],
        how,
        at,
    )


def read(path):
    if path.name.endswith(".seg.nrrd"):
        return read_mask(path).classes
    scan = read_scan(path)
    return scan.volume


def _rounds(kind, path, rounds, seed, pipe):
    import resource

    limit = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    logging.disable()
    warnings.simplefilter("ignore")
    whole, rng, covered = read(path), np.random.default_rng(seed), KINDS[kind][1]
    files = sorted(file for file in path.parent.rglob("*") if file.is_file())
    for _ in range(rounds):
        content = (file := files[rng.integers(len(files))]).read_bytes()
        changed, how, at = damaged(content, rng)
        file.write_bytes(changed)
        pipe.send(what := f"{kind}: {how} at byte {at} of {file.name}")
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            found = read(path)
        except CaseError as error:
            pipe.send(("refused", what if "memory" in str(error) and covered == "all" else None))
        else:
            same = np.array_equal(found.array, whole.array) and np.array_equal(found.affine, whole.affine)
            checked = covered == "all" or (covered == "voxels" and at >= header_bytes(file, content))
            # A cut header of text may end in the middle of its last number.
            can_tell = checked or (how == "cut" and file.suffix != ".nhdr")
            pipe.send(("same", None) if same else ("other", what if can_tell else None))
        file.write_bytes(content)


def fuzz(kind, folder, rounds, seed=0):
    """How the reads ended, and the faults: another scan where the format can tell, an abort, or too long a read."""
    (folder / "in").mkdir()
    path = KINDS[kind][0](folder / "in" / kind)
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(False)
    (child := context.Process(target=_rounds, args=(kind, path, rounds, seed, theirs))).start()
    theirs.close()
    ends, faults, last = Counter(), [], "the whole file"
    try:
        while True:
            last = ours.recv()
            end, fault = ours.recv()
            ends[end] += 1
            faults += [f"{fault} is {end}"] if fault else []
    except EOFError:
        child.join()
    return ends, faults + [f"{last} ended the process with {child.exitcode}"] * bool(child.exitcode)


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for name in sys.argv[3:] or KINDS:
        with tempfile.TemporaryDirectory() as temporary:
            counts, found = fuzz(name, Path(temporary), int(sys.argv[1]), int((sys.argv[2:] or [0])[0]))
        print(name, dict(counts), *found, sep="\n  " if found else " ", flush=True)
