"""Redraw the pages' plots, by running their own code: `python docs/draw_tutorials.py [PAGE ...]`.

Each PNG file that the code of docs/PAGE.md saves goes into docs/images/PAGE/.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageOps

DOCS = Path(__file__).resolve().parent
TUTORIALS = ("tutorial", "transistor-tutorial", "bands", "topology", "optics", "fitting", "disorder")
MARGIN = 8  # pixels


def shrink(source, target):
    """Trim the white border and keep 256 colours, which makes the file about a third of the size."""
    image = Image.open(source).convert("RGB")
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), MARGIN, fill="white")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(target, optimize=True)


def draw(page):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    images = DOCS / "images" / page
    images.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=os.environ | {"MPLBACKEND": "Agg"}, check=True)
        for path in Path(folder).glob("*.png"):
            shrink(path, images / path.name)


if __name__ == "__main__":
    for page in sys.argv[1:] or TUTORIALS:
        draw(page)
