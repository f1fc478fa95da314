"""The JavaScript that a page carries, read from the packages that bring it."""

import base64
import gzip
from functools import cache
from importlib.metadata import distribution
from importlib.resources import files


def packed(text: str) -> str:
    """Text that the page's script unpacks. Plotly alone would otherwise take nearly 5 MB."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


@cache
def scripts() -> dict[str, str]:
    from plotly.offline import get_plotlyjs

    return {"plotly": packed(get_plotlyjs()), "datatables": packed(datatables("js"))}


def datatables(suffix: str) -> str:
    """ITables' bundle of DataTables. It has no public name, so a browser test guards the path."""
    return files("itables").joinpath("html", f"dt_bundle.{suffix}").read_text("utf-8")


def licences() -> dict[str, str]:
    """Each package's licence. The notices of what it bundles stay inside its script."""
    found = {}
    for name in ("plotly", "itables"):
        package = distribution(name)
        paths = [
            path
            for path in package.files or ()
            if path.parts[0].endswith(".dist-info") and path.name.startswith("LICENSE")
        ]
        found[f"{name} {package.version}"] = "\n".join(path.read_text("utf-8") for path in paths)
    return found
