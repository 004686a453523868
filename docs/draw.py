"""Draws the pictures of the manual again, from the code on the gallery's page."""

import re
from pathlib import Path

import gaussgraph as gg

if __name__ == "__main__":
    here, space = Path(__file__).parent, {}
    page = (here / "gallery.md").read_text("utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)), space)
    for name, picture in space["pictures"].items():
        picture.save(here / "gallery" / f"{name}.svg")
    gg.green(gg.models.double_dot(), "d1").draw(here / "elimination.png", grouped=True)
