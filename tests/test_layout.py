"""The package's folders stay small enough to take in."""

from collections import Counter
from pathlib import Path

import mnarflow


def test_no_folder_but_the_kernels_has_over_twenty_modules():
    modules = Path(mnarflow.__file__).parent.rglob("*.py")
    counts = Counter(path.parent for path in modules)
    assert [folder.name for folder, count in counts.items() if count > 20] == ["kernels"]
