"""Runs one notebook inside its job's container, with the Python and the Jupyter of the user's image.

The agent puts this file and settings.json in the session folder, which both the agent and the container can write.
This script answers through the same folder. For a live notebook, it puts JupyterLab's socket there. If the job must
fail, it writes the reason to failure.json.

The image may have an old Python, and may lack Jupyter. So this file uses no new syntax outside annotations, and each
function imports the Jupyter packages that it needs, after require_packages has checked that they are there.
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
from urllib.parse import quote

SESSION_FOLDER = Path(__file__).parent
# The agent downloads the notebook and its requirements, each into a folder of its own.
NOTEBOOK_FOLDER = Path("/.execplan-notebook")
REQUIREMENTS_FOLDER = Path("/.execplan-requirements")
# The notebook runs in this folder. Each new or changed file in it becomes a result of the job.
WORKSPACE = Path("/notebook")

# The script restarts itself with this argument after it has installed the requirements.
RESTARTED_ARGUMENT = "installed"

# papermill, the usual tool for giving parameters to a notebook, marks cells with these tags.
DEFAULTS_TAG = "parameters"
INJECTED_TAG = "injected-parameters"

AUTOSAVE_SECONDS = 5
MAX_REASON_LENGTH = 2000
MAX_PIP_ERROR_LENGTH = 500
MAX_CELL_PREVIEW_LENGTH = 80
# Cells have IDs from version 4.5 of the notebook format.
FIRST_MINOR_VERSION_WITH_CELL_IDS = 5
TERMINAL_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


def fail(code: str, text: str) -> NoReturn:
    """Ends the job, and leaves its reason for the agent. The code is a document.Code of the planner."""
    text = TERMINAL_COLOUR_CODE.sub("", text)
    print("execplan:", text, file=sys.stderr)
    reason = {"code": code, "text": text[:MAX_REASON_LENGTH]}
    (SESSION_FOLDER / "failure.json").write_text(json.dumps(reason))
    sys.exit(1)


def downloaded_file(folder: Path, failure_code: str) -> Path:
    """Returns the one file that the agent has downloaded into a folder."""
    files = list(folder.iterdir())
    if len(files) != 1 or not files[0].is_file():
        fail(failure_code, "the URL names a folder, and not a file")
    return files[0]


def require_packages(batch: bool) -> None:
    """Fails the job unless the image has the parts of Jupyter that this mode needs."""
    packages = ["nbformat", "jupyter_client"]
    if batch:
        packages += ["nbclient", "nbconvert"]
    else:
        packages += ["jupyterlab"]

    for package in packages:
        if importlib.util.find_spec(package) is None:
            fail("bad-image", f"the image's python3 has no {package}; name an image that has Jupyter")


def ensure_writable_home() -> None:
    """Points HOME at a temporary folder if the user cannot write to it, because pip and Jupyter write there."""
    home = os.environ.get("HOME")
    if home is None or not os.access(home, os.W_OK):
        os.environ["HOME"] = tempfile.mkdtemp()


def read_notebook(file: Path) -> Any:
    """Returns the notebook in a file, converted to version 4 of the format."""
    import nbformat

    try:
        # Given bytes, json detects whether they are UTF-8, UTF-16 or UTF-32.
        content = json.loads(file.read_bytes())
        if not isinstance(content, dict) or "nbformat" not in content:
            raise ValueError("it is JSON of some other kind")
        return nbformat.reads(json.dumps(content), as_version=4)
    except (ValueError, TypeError, AttributeError, KeyError, nbformat.ValidationError) as error:
        fail("bad-notebook", f"the file is no notebook: {error}")


def choose_kernel(notebook: Any) -> None:
    """Makes the notebook name a kernel that the image has.

    A kernel is the program that runs the cells. A notebook names a kernel of the machine that it was written on.
    If the image has no kernel of that name, any kernel for the same language is used.
    """
    from jupyter_client.kernelspec import KernelSpecManager

    installed = {name: kernel["spec"] for name, kernel in KernelSpecManager().get_all_specs().items()}
    requested = notebook.metadata.get("kernelspec", {})
    if requested.get("name") in installed:
        requested.setdefault("language", installed[requested["name"]]["language"])
        return

    language = requested.get("language") or notebook.metadata.get("language_info", {}).get("name") or "python"
    for name, spec in sorted(installed.items()):
        if spec["language"].lower() == language.lower():
            notebook.metadata["kernelspec"] = {"name": name, "display_name": spec["display_name"], "language": language}
            return
    fail("bad-image", f"the image has no kernel for {language}; name one that has")


def has_tag(cell: Any, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def injection_index(cells: list[Any]) -> int:
    """Returns where papermill would put the parameters: after the first cell with their defaults, or else first."""
    for index, cell in enumerate(cells):
        if has_tag(cell, DEFAULTS_TAG):
            return index + 1
    return 0


def inject_parameters(notebook: Any, parameters: dict[str, Any]) -> None:
    """Adds a cell that sets the parameters. It replaces any such cell from an earlier run."""
    from nbformat.v4 import new_code_cell

    if notebook.metadata.kernelspec["language"].lower() != "python":
        fail("bad-notebook", "parameters can be given only to a notebook in Python")

    assignments = "\n".join(f"{name} = {value!r}" for name, value in parameters.items())
    injected = new_code_cell(assignments, metadata={"tags": [INJECTED_TAG]})
    if notebook.nbformat_minor < FIRST_MINOR_VERSION_WITH_CELL_IDS:
        injected.pop("id", None)

    cells = [cell for cell in notebook.cells if not has_tag(cell, INJECTED_TAG)]
    cells.insert(injection_index(cells), injected)
    notebook.cells = cells


def install_requirements() -> None:
    print("execplan: installing the requirements")
    # Here and in the call of fail below, "requirements" is the failure code document.BadRequirement.
    requirements = downloaded_file(REQUIREMENTS_FOLDER, "requirements")
    command = [sys.executable, "-m", "pip", "install", "--no-input", "--progress-bar=off", "-r", str(requirements)]
    # Only this job uses the container, so there is no system to protect and no cache to keep.
    defaults = {"PIP_BREAK_SYSTEM_PACKAGES": "1", "PIP_NO_CACHE_DIR": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}

    pip = subprocess.run(command, env={**defaults, **os.environ}, stderr=subprocess.PIPE, errors="replace", check=False)
    print(pip.stderr, end="", file=sys.stderr)
    if pip.returncode != 0:
        summary = summarize_pip_errors(pip.stderr) or f"pip exited with code {pip.returncode}"
        fail("requirements", "the requirements could not be installed: " + summary)


def summarize_pip_errors(stderr: str) -> str:
    """Returns the lines that pip marked as errors, joined into one. If it marked none, returns its last line."""
    prefix = "error:"
    lines = stderr.splitlines()
    errors = [line[len(prefix) :].strip() for line in lines if line.lower().startswith(prefix)]
    if not errors:
        errors = lines[-1:]
    return "; ".join(error[:MAX_PIP_ERROR_LENGTH] for error in errors)


def save_notebook(notebook: Any, path: Path) -> None:
    """Replaces the file in one step, so that a job that is killed leaves a whole notebook."""
    import nbformat

    partial = path.with_name(".partial.ipynb")
    partial.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8")
    partial.replace(path)


def save_as_html(notebook: Any, path: Path, started_at: float) -> None:
    """Writes the notebook as a web page, beside its file at path."""
    from nbconvert import HTMLExporter

    page, _ = HTMLExporter().from_notebook_node(notebook, resources={"metadata": {"name": path.stem}})
    target = path.with_suffix(".html")
    # The notebook's own code may have written a page with that name during this run, and that page must be kept.
    if target.exists() and target.stat().st_mtime >= started_at:
        target = path.with_suffix(".notebook.html")
    target.write_text(page, encoding="utf-8")


def clear_outputs(notebook: Any) -> None:
    """Removes the outputs of an earlier run, so that nobody mistakes them for the outputs of this run."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None


def run_batch(path: Path, runtime_folder: str) -> None:
    """Runs all cells. The notebook and its web page are saved even if a cell fails."""
    import nbformat
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient
    from nbclient.exceptions import CellExecutionError, DeadKernelError

    class LoggingClient(NotebookClient):  # type: ignore[misc]
        """Copies what the cells print to the job's log."""

        def output(self, outs: Any, msg: Any, display_id: Any, cell_index: int) -> Any:
            # A kernel sends what a cell writes to stdout or stderr as a message of the type "stream".
            if msg["msg_type"] == "stream":
                print(msg["content"]["text"], end="")
            return super().output(outs, msg, display_id, cell_index)

    notebook = nbformat.read(path, as_version=4)
    clear_outputs(notebook)
    # The notebook has just been saved, so its file shows the present time by the file system's own clock.
    started_at = path.stat().st_mtime
    os.chdir(WORKSPACE)

    current_step = "the kernel's start"

    def before_cell(cell: Any, cell_index: int) -> None:
        nonlocal current_step
        first_line = cell.source.strip().partition("\n")[0]
        current_step = f"cell {cell_index + 1} of {len(notebook.cells)} ({first_line[:MAX_CELL_PREVIEW_LENGTH]})"
        print("execplan:", current_step)
        save_notebook(notebook, path)

    kernel = AsyncKernelManager(
        kernel_name=notebook.metadata.kernelspec["name"],
        # "ipc" makes the kernel use Unix sockets, and no TCP ports.
        transport="ipc",
        connection_file=f"{runtime_folder}/kernel.json",
    )
    try:
        client = LoggingClient(notebook, km=kernel, timeout=None, on_cell_execute=before_cell)
        # cleanup_kc shuts the kernel down at the end.
        client.execute(cleanup_kc=True)
    except CellExecutionError as error:
        fail("cell-failed", f"{current_step} raised {error.ename}: {error.evalue}")
    except (DeadKernelError, RuntimeError) as error:
        fail("cell-failed", f"the kernel ended during {current_step}: {error}")
    finally:
        save_notebook(notebook, path)
        save_as_html(notebook, path, started_at)


def run_jupyterlab(path: Path, runtime_folder: str, secure_cookies: bool) -> NoReturn:
    """Replaces this process by JupyterLab, which listens on a socket in the session folder."""
    settings_folder = Path(runtime_folder, "settings")
    autosave_settings = settings_folder / "@jupyterlab" / "docmanager-extension" / "plugin.jupyterlab-settings"
    autosave_settings.parent.mkdir(parents=True)
    autosave_settings.write_text(json.dumps({"autosaveInterval": AUTOSAVE_SECONDS}))

    options = {
        "ServerApp.sock": SESSION_FOLDER / "jupyter.sock",
        # The agent may run as another user. Nobody else can reach the session folder.
        "ServerApp.sock_mode": "0666",
        "ServerApp.root_dir": WORKSPACE,
        "ServerApp.allow_root": True,
        # This turns off Jupyter's check of the Host header. The agent checks that header.
        "ServerApp.allow_remote_access": True,
        "ServerApp.open_browser": False,
        # Kernels use Unix sockets. Where jobs share a network, a TCP port would be open to the other jobs.
        "KernelManager.transport": "ipc",
        "FileCheckpoints.checkpoint_dir": Path(runtime_folder, "checkpoints"),
        "LabApp.default_url": "/lab/tree/" + quote(path.name),
        "LabApp.user_settings_dir": settings_folder,
        "LabApp.news_url": None,
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "IdentityProvider.cookie_options": {"secure": secure_cookies, "samesite": "Lax"},
    }
    arguments = [f"--{name}={value}" for name, value in options.items()]

    # A kernel that belongs to no file starts in Jupyter's working directory, so that must be the workspace.
    # The program removes the working directory from sys.path, so that Jupyter does not import the user's files.
    os.chdir(WORKSPACE)
    program = "import sys; sys.path = [p for p in sys.path if p]; from jupyterlab.labapp import main; main()"
    os.execv(sys.executable, [sys.executable, "-c", program, *arguments])


def prepare_environment(source: Path, batch: bool) -> None:
    """Checks the image. If there are requirements, it installs them and restarts this script, and does not return."""
    require_packages(batch)
    ensure_writable_home()
    if not REQUIREMENTS_FOLDER.exists():
        return

    # A broken notebook should fail the job at once, and not after a long installation.
    read_notebook(source)
    install_requirements()
    # pip may have replaced packages that this process has already imported.
    os.execv(sys.executable, [sys.executable, "-u", __file__, RESTARTED_ARGUMENT])


def exit_on_signal(signal_number: int, _frame: object) -> NoReturn:
    """Exits with the code that a shell reports for a process that a signal has ended."""
    sys.exit(128 + signal_number)


def main() -> None:
    # The first process of a container ignores SIGTERM, unless it has a handler.
    signal.signal(signal.SIGTERM, exit_on_signal)

    settings = json.loads((SESSION_FOLDER / "settings.json").read_text(encoding="utf-8"))
    batch = settings["batch"]
    path = WORKSPACE / settings["name"]
    source = downloaded_file(NOTEBOOK_FOLDER, "bad-notebook")
    if path.exists() and not batch:
        # The workspace holds the user's changes from an earlier job, so the user goes on from those.
        source = path

    # Leave the workspace, where a file of the user's could be imported in place of a module of pip or Jupyter.
    os.chdir("/")
    if sys.argv[1:] != [RESTARTED_ARGUMENT]:
        prepare_environment(source, batch)

    notebook = read_notebook(source)
    choose_kernel(notebook)
    if settings.get("parameters"):
        inject_parameters(notebook, settings["parameters"])
    save_notebook(notebook, path)

    runtime_folder = tempfile.mkdtemp()
    os.environ["JUPYTER_RUNTIME_DIR"] = runtime_folder
    if batch:
        run_batch(path, runtime_folder)
    else:
        run_jupyterlab(path, runtime_folder, settings["secure"])


if __name__ == "__main__":
    main()
