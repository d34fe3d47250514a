"""Runs one notebook inside its job's container, with the Python and the Jupyter of the image.

The agent puts this file in a folder that both can write, with settings.json. What this leaves
there is JupyterLab's socket, or failure.json with the reason for the job's end.
"""

from __future__ import annotations

import importlib.util
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NoReturn

SESSION = Path(__file__).parent
SOURCE = Path("/.execplan-notebook")
REQUIREMENTS = Path("/.execplan-requirements")
WORKSPACE = Path("/notebook")
AUTOSAVE_SECONDS = 5


def fail(code: str, text: str) -> NoReturn:
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    print("execplan:", text, file=sys.stderr)
    (SESSION / "failure.json").write_text(json.dumps({"code": code, "text": text[:2000]}))
    sys.exit(1)


def only_file(folder: Path, code: str) -> Path:
    files = list(folder.iterdir())
    if len(files) != 1 or not files[0].is_file():
        fail(code, "the URL names a folder, and not a file")
    return files[0]


def need(*packages: str) -> None:
    for package in packages:
        if importlib.util.find_spec(package) is None:
            fail("bad-image", f"the image's python3 has no {package}; name an image that has Jupyter")


def read_notebook(file: Path) -> Any:
    import nbformat

    try:
        content = json.loads(file.read_bytes())  # in any of Unicode's encodings
        if not isinstance(content, dict) or "nbformat" not in content:
            raise ValueError("it is JSON of some other kind")
        return nbformat.reads(json.dumps(content), as_version=4)
    except (ValueError, TypeError, AttributeError, KeyError, nbformat.ValidationError) as error:
        fail("bad-notebook", f"the file is no notebook: {error}")


def choose_kernel(notebook: Any) -> None:
    """A notebook names the kernel of the machine that it was written on. Any of its language will do."""
    from jupyter_client.kernelspec import KernelSpecManager

    kernels = {name: found["spec"] for name, found in KernelSpecManager().get_all_specs().items()}
    asked = notebook.metadata.get("kernelspec", {})
    if asked.get("name") in kernels:
        asked.setdefault("language", kernels[asked["name"]]["language"])
        return
    language = asked.get("language") or notebook.metadata.get("language_info", {}).get("name") or "python"
    for name, spec in sorted(kernels.items()):
        if spec["language"].lower() == language.lower():
            notebook.metadata["kernelspec"] = {"name": name, "display_name": spec["display_name"], "language": language}
            return
    fail("bad-image", f"the image has no kernel for {language}; name one that has")


def inject(notebook: Any, parameters: dict[str, Any]) -> None:
    """Adds a cell that sets the parameters, where papermill would: after the one tagged "parameters", or first."""
    from nbformat.v4 import new_code_cell

    if notebook.metadata.kernelspec["language"].lower() != "python":
        fail("bad-notebook", "parameters can be given only to a notebook in Python")
    cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", [])]
    after = [i for i, cell in enumerate(cells, 1) if "parameters" in cell.metadata.get("tags", [])]
    source = "\n".join(f"{name} = {value!r}" for name, value in parameters.items())
    added = new_code_cell(source, metadata={"tags": ["injected-parameters"]})
    if notebook.nbformat_minor < 5:
        added.pop("id", None)
    cells.insert(after[0] if after else 0, added)
    notebook.cells = cells


def install() -> None:
    print("execplan: installing the requirements")
    requirements = only_file(REQUIREMENTS, "requirements")
    command = [sys.executable, "-m", "pip", "install", "--no-input", "--progress-bar=off", "-r", str(requirements)]
    # The container is the job's alone, so there is no system to protect and no cache to keep.
    settings = {"PIP_BREAK_SYSTEM_PACKAGES": "1", "PIP_NO_CACHE_DIR": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    pip = subprocess.run(command, env={**settings, **os.environ}, stderr=subprocess.PIPE, errors="replace", check=False)
    print(pip.stderr, end="", file=sys.stderr)
    if pip.returncode != 0:
        lines = pip.stderr.splitlines()
        errors = [line[6:].strip() for line in lines if line.lower().startswith("error:")]
        said = "; ".join(line[:500] for line in errors or lines[-1:]) or f"pip exited with code {pip.returncode}"
        fail("requirements", "the requirements could not be installed: " + said)


def save(notebook: Any, path: Path) -> None:
    """Replaces the file in one step, so that a job that is killed leaves a whole notebook."""
    import nbformat

    partial = path.with_name(".partial.ipynb")
    partial.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8")
    partial.replace(path)


def render(notebook: Any, path: Path, began: float) -> None:
    from nbconvert import HTMLExporter

    page, _ = HTMLExporter().from_notebook_node(notebook, resources={"metadata": {"name": path.stem}})
    target = path.with_suffix(".html")
    if target.exists() and target.stat().st_mtime >= began:  # the notebook has made a page of that name
        target = path.with_suffix(".notebook.html")
    target.write_text(page, encoding="utf-8")


def run_cells(path: Path, runtime: str) -> None:
    import nbformat
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient
    from nbclient.exceptions import CellExecutionError, DeadKernelError

    class Client(NotebookClient):  # type: ignore[misc]
        def output(self, outs: Any, msg: Any, display_id: Any, cell_index: int) -> Any:
            if msg["msg_type"] == "stream":
                print(msg["content"]["text"], end="")
            return super().output(outs, msg, display_id, cell_index)

    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "code":  # what an earlier run left must not pass for this one's
            cell.outputs, cell.execution_count = [], None
    place, began = "the kernel's start", path.stat().st_mtime
    os.chdir(WORKSPACE)

    def begin(cell: Any, cell_index: int) -> None:
        nonlocal place
        first_line = cell.source.strip().partition("\n")[0][:80]
        place = f"cell {cell_index + 1} of {len(notebook.cells)} ({first_line})"
        print("execplan:", place)
        save(notebook, path)

    name = notebook.metadata.kernelspec["name"]
    kernel = AsyncKernelManager(kernel_name=name, transport="ipc", connection_file=f"{runtime}/kernel.json")
    try:
        Client(notebook, km=kernel, timeout=None, on_cell_execute=begin).execute(cleanup_kc=True)
    except CellExecutionError as error:
        fail("cell-failed", f"{place} raised {error.ename}: {error.evalue}")
    except (DeadKernelError, RuntimeError) as error:
        fail("cell-failed", f"the kernel ended during {place}: {error}")
    finally:
        save(notebook, path)
        render(notebook, path, began)


def serve(path: Path, runtime: str, secure: bool) -> NoReturn:
    from urllib.parse import quote

    preferences = Path(runtime, "settings", "@jupyterlab", "docmanager-extension")
    preferences.mkdir(parents=True)
    (preferences / "plugin.jupyterlab-settings").write_text(json.dumps({"autosaveInterval": AUTOSAVE_SECONDS}))
    options = {
        "ServerApp.sock": SESSION / "jupyter.sock",
        "ServerApp.sock_mode": "0666",  # for an agent that is another user; nobody else can reach the folder
        "ServerApp.root_dir": WORKSPACE,
        "ServerApp.allow_root": True,
        "ServerApp.allow_remote_access": True,  # the agent checks the host
        "ServerApp.open_browser": False,
        "KernelManager.transport": "ipc",  # where jobs share a network, a port would be open to the others
        "FileCheckpoints.checkpoint_dir": Path(runtime, "checkpoints"),
        "LabApp.default_url": "/lab/tree/" + quote(path.name),
        "LabApp.user_settings_dir": Path(runtime, "settings"),
        "LabApp.news_url": None,
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "IdentityProvider.cookie_options": {"secure": secure, "samesite": "Lax"},
    }
    os.chdir(WORKSPACE)  # where a kernel with no path starts, but which is kept off Jupyter's own search path
    start = "import sys; sys.path = [p for p in sys.path if p]; from jupyterlab.labapp import main; main()"
    os.execv(sys.executable, [sys.executable, "-c", start, *(f"--{k}={v}" for k, v in options.items())])


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # a container's first process would ignore it
    settings = json.loads((SESSION / "settings.json").read_text(encoding="utf-8"))
    path = WORKSPACE / settings["name"]
    source = only_file(SOURCE, "bad-notebook")
    if path.exists() and not settings["batch"]:
        source = path  # with the changes of an earlier job
    os.chdir("/")  # or a file of the user's could pass for a module of pip or Jupyter

    if sys.argv[1:] != ["installed"]:
        need("nbformat", "jupyter_client", *(["nbclient", "nbconvert"] if settings["batch"] else ["jupyterlab"]))
        if not os.access(os.environ.get("HOME", "/nowhere"), os.W_OK):
            os.environ["HOME"] = tempfile.mkdtemp()
        if REQUIREMENTS.exists():
            read_notebook(source)  # which fails sooner than pip
            install()
            os.execv(sys.executable, [sys.executable, "-u", __file__, "installed"])  # to load what it may have replaced

    notebook = read_notebook(source)
    choose_kernel(notebook)
    if settings.get("parameters"):
        inject(notebook, settings["parameters"])
    save(notebook, path)

    runtime = os.environ["JUPYTER_RUNTIME_DIR"] = tempfile.mkdtemp()
    if settings["batch"]:
        run_cells(path, runtime)
    else:
        serve(path, runtime, settings["secure"])


if __name__ == "__main__":
    main()
