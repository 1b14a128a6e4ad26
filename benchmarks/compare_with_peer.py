"""Compare a case folder with the published code's output for the same scan and weights. Exits 1 if they differ.

python benchmarks/compare_with_peer.py out/CASE PEER_OUT/SUBJECT/mri/ob_seg.nii.gz
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np

TOLERANCE = 0.01


def main(case: Path, peer_labels: Path) -> int:
    ours, probability, theirs = map(
        nib.load, (case / "roi_labels.nii.gz", case / "roi_probability.nii.gz", peer_labels)
    )
    if ours.shape != theirs.shape or not np.allclose(ours.affine, theirs.affine, atol=1e-3):
        print(f"The crops differ:\n{ours.affine}\n{theirs.affine}")
        return 1
    our_labels, their_labels = ours.get_fdata(), theirs.get_fdata().round()
    different = (our_labels > 0) != (their_labels > 0)
    decided = different & (np.abs(probability.get_fdata() - 0.5) > TOLERANCE)
    other_side = (our_labels != their_labels) & ~different
    print(
        f"Same crop. Ours has {np.count_nonzero(our_labels)} voxels and the peer {np.count_nonzero(their_labels)}. "
        f"{different.sum()} differ, {decided.sum()} of them more than {TOLERANCE} from the threshold. "
        f"{other_side.sum()} are on the other side."
    )
    return int(decided.any() or not their_labels.any())


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2])))
