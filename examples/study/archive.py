"""A small archive on this machine, with real data: images from seven surveys, and objects from NED.

NED is the NASA/IPAC Extragalactic Database. The files come from the tests of the Python package astroquery.
The archive serves the images, the description of a tool, and /tap/sync, where the Table Access Protocol (TAP) answers
a query at once. TAP's query language is ADQL. SQLite runs the queries here, so only the ADQL that is also SQL works.

ASTROQUERY is the folder of that package. SEXTRACTOR-IMAGE is the container image that replaces SEXTRACTOR in tool.yaml.

Usage: archive.py ASTROQUERY SEXTRACTOR-IMAGE
"""

import io
import sqlite3
import sys
import warnings
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs

from astropy.io import fits, votable
from astropy.table import Table
from astropy.wcs import WCS

IMAGES = {
    "ukidss": "ukidss/tests/data/image.fits",
    "dss": "ipac/ned/tests/data/query_images.fits",
    "cfht": "cadc/tests/data/query_images.fits",
    "magpis": "magpis/tests/data/image.fits",
    "spitzer": "ipac/irsa/sha/tests/data/img.fits",
    "first": "image_cutouts/first/tests/data/image.fits",
    "dust": "ipac/irsa/irsa_dust/tests/data/test.fits",
}
OBJECTS = ["ipac/ned/tests/data/query_object.xml", "ipac/ned/tests/data/query_near_position.xml"]


def load(data: Path) -> sqlite3.Connection:
    db = sqlite3.connect(":memory:", check_same_thread=False)
    # ivoa.obscore is the standard table of observations. s_ra and s_dec are an image's centre, and s_fov is its width, in degrees.
    db.executescript("""
        ATTACH ':memory:' AS ivoa;
        CREATE TABLE ivoa.obscore (obs_id, s_ra, s_dec, s_fov);
        ATTACH ':memory:' AS ned;
        CREATE TABLE ned.objects (name, ra, dec, type);
    """)
    for name, path in IMAGES.items():
        # An HDU is one part of a FITS file. NAXIS1 and NAXIS2 are its size in pixels, and its WCS maps pixels to the sky.
        header = next(hdu.header for hdu in fits.open(data / path) if hdu.data is not None)
        wcs = WCS(header).celestial
        width = header["NAXIS1"]
        centre = wcs.pixel_to_world(width / 2, header["NAXIS2"] / 2).icrs
        field_of_view = wcs.proj_plane_pixel_scales()[0].value * width
        db.execute("INSERT INTO ivoa.obscore VALUES (?, ?, ?, ?)", (name, centre.ra.deg, centre.dec.deg, field_of_view))
    for path in OBJECTS:
        table = votable.parse_single_table(data / path).to_table(use_names_over_ids=True)
        rows = table["Object Name", "RA(deg)", "DEC(deg)", "Type"].as_array().tolist()
        db.executemany("INSERT INTO ned.objects VALUES (?, ?, ?, ?)", rows)
    db.execute("PRAGMA query_only = true")
    return db


def query(db: sqlite3.Connection, adql: str) -> tuple[int, bytes]:
    """Runs a query, and returns the HTTP status and the VOTable of its reply."""
    try:
        cursor = db.execute(adql)
        rows = cursor.fetchall()
    except sqlite3.Error as error:
        info = f'<INFO name="QUERY_STATUS" value="ERROR">{escape(str(error))}</INFO>'
        return 400, f'<VOTABLE version="1.4"><RESOURCE type="results">{info}</RESOURCE></VOTABLE>'.encode()
    reply = io.BytesIO()
    table = Table(rows=rows or None, names=[column[0] for column in cursor.description])
    votable.from_table(table).to_xml(reply, tabledata_format="binary2")
    return 200, reply.getvalue()


def serve(data: Path, sextractor: str) -> None:
    db = load(data)
    files = {f"/images/{name}.fits": (data / path).read_bytes() for name, path in IMAGES.items()}
    files["/tool.yaml"] = Path(__file__).with_name("tool.yaml").read_bytes().replace(b"SEXTRACTOR", sextractor.encode())

    class Handler(BaseHTTPRequestHandler):
        def reply(self, status: int, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        def do_GET(self) -> None:
            self.reply(200 if self.path in files else 404, files.get(self.path, b""))

        do_HEAD = do_GET

        def do_POST(self) -> None:
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            is_query = self.path == "/tap/sync" and form.get("LANG") == ["ADQL"] and "QUERY" in form
            if not is_query:
                self.reply(404, b"")
                return
            status, table = query(db, form["QUERY"][0])
            self.reply(status, table)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        values = f"--set archive=http://127.0.0.1:{server.server_port} --set sextractor={sextractor}"
        print(f"With a planner running:\nexecplan workflow run examples/study/study.yaml {values}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    # Real files break the standards in many small ways, and astropy would warn of each.
    warnings.simplefilter("ignore")
    serve(Path(sys.argv[1]), sys.argv[2])
