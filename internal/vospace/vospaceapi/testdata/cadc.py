"""Uses a VOSpace with CADC's client. Arguments: its URL, and a folder with the files small, large and empty."""

import os
import sys
from pathlib import Path
from urllib.parse import urlparse

import cadcutils.util

endpoint, folder = sys.argv[1], Path(sys.argv[2])
host = urlparse(endpoint).netloc

# These keep the client from asking PyPI for its latest version, and CADC for the service's address.
cadcutils.util.check_version.checked += ["vos", "cadcutils"]
os.environ["VOSPACE_WEBSERVICE"] = host
registry = Path.home() / ".config/cadc-registry/alt-domains" / host / "resource-caps"
registry.parent.mkdir(parents=True)
registry.write_text(f"ivo://example.org/vospace = {endpoint}/capabilities\n")

import vos

client = vos.Client()
top = "vos://example.org~vospace/local/cadc"
client.mkdir(top)
print("listed", len(set(client.listdir("vos://example.org~vospace/local/many", force=True))))

for name in sorted(path.name for path in folder.iterdir()):
    client.copy(str(folder / name), f"{top}/{name}")
    client.copy(f"{top}/{name}", str(folder / "back"))
    print(name, (folder / "back").read_bytes() == (folder / name).read_bytes())

node = client.get_node(f"{top}/small", force=True)
node.props["title"] = "M 31"
client.add_props(node)
client.move(f"{top}/small", f"{top}/moved")
print(client.get_node(f"{top}/moved", force=True).props["title"])
client.delete(f"{top}/empty")
print(max(client.listdir(top, force=True)))
client.recursive_delete(top)
print(client.listdir("vos://example.org~vospace/local", force=True))
