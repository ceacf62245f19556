"""`lstrs deblur` with its defaults on a large colour JPEG: time over its floor, and memory.

The floor is a cosine transform and its inverse on each colour. Reading and writing are timed
apart. The target at 12 megapixels is ten times the floor, plus reading and writing, in 2 GB.
"""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.fft
from PIL import Image, ImageFilter
from timing import seconds

from lstrs._cli.files.images import write_picture
from lstrs._cli.files.read import read_image

# A child's own peak, since a fork would inherit that of this process.
COMMAND = """
import sys; from lstrs._cli import main; code = main(sys.argv[1:])
print([line for line in open("/proc/self/status") if "VmHWM" in line][0].split()[1]); sys.exit(code)
"""


def photograph(rows: int, columns: int) -> Image.Image:
    """Detail at every scale, blurred by two pixels."""
    rng, total = np.random.default_rng(0), np.zeros((rows, columns, 3), "u1")
    for size in 3, 9, 27, 81, 243:
        patches = rng.integers(0, 51, (rows // size + 1, columns // size + 1, 3), "u1")
        total += patches.repeat(size, 0).repeat(size, 1)[:rows, :columns]
    return Image.fromarray(total).filter(ImageFilter.GaussianBlur(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, default=(3000, 4000))
    size = parser.parse_args().size
    with tempfile.TemporaryDirectory() as folder:
        source, target, printed = Path(folder, "in.jpg"), Path(folder, "out.png"), []
        photograph(*size).save(source, quality=92)

        def deblur(*flags: str) -> None:
            words = ["deblur", str(source), "--sigma", "2", "--output", str(target), *flags]
            printed.append(subprocess.check_output([sys.executable, "-c", COMMAND, *words]).split())

        chosen = seconds(deblur)
        files = seconds(lambda: write_picture(io.BytesIO(), read_image(str(target)), ".png"))
        given = seconds(lambda: deblur("--order", "1", "--multiplier", "1e-3"))
    plane = np.random.default_rng(0).random(size)
    floor = 3 * min(seconds(lambda: scipy.fft.idctn(scipy.fft.dctn(plane))) for _ in range(3))
    print(
        f"{chosen:.1f} s, of which reading and writing take {files:.1f} s; the rest is "
        f"{(chosen - files) / floor:.1f} times the floor of {floor:.2f} s. Peak "
        f"{int(printed[0][-1]) * 1024 / 1e9:.2f} GB. Over a given multiplier: {chosen / given:.2f}"
    )


if __name__ == "__main__":
    main()
