# The shape of the study in the paper of the Japanese Virtual Observatory (JVO): query a catalogue, find the sources in
# each image, and see which of them lie around the catalogue's objects.
# "make archive" serves the data, and prints the command that runs this.
name: environments
description: The sources in an archive's images, with the supernova remnant that each lies near.

variables:
  archive: String             # the URL of the archive
  sextractor: String          # a container image with SExtractor, which finds the sources
  radius: 2.0                 # arcminutes
  targets: VOTable
  images: VOTable
  found: VOTable
  catalogues: VOTable[]
  sources: VOTable
  neighbours: int

steps:
  - flow:
      - executeQuery:
          service: ${archive}/tap
          query: SELECT name, ra, dec FROM ned.objects WHERE type = 'SNR' # supernova remnants
        output: targets
      - executeQuery:
          service: ${archive}/tap
          query: SELECT obs_id FROM ivoa.obscore WHERE s_fov < 1 ORDER BY obs_id # images less than a degree wide
        output: images

  - parfor: images
    as: image
    parallel: 2
    do:
      - name: extract
        invoke:
          job:
            executable:
              spec:
                image: ${sextractor}
                command:
                  - ${file(archive + "/images/" + image["obs_id"] + ".fits")}
                  - -CATALOG_TYPE
                  - ASCII_VOTABLE
                  - -CATALOG_NAME
                  - /results/sources.vot
            datetime: {maxduration: 5m}
        output: found
      - name: label
        script: |
          catalogues.append(table([dict(row, image=image["obs_id"]) for row in found], like=found))

  - name: match
    script: |
      def near(source):
          for target in targets:
              if 60 * separation(source["ALPHA_J2000"], source["DELTA_J2000"], target["ra"], target["dec"]) < radius:
                  return target["name"]

      everything = table(catalogues)
      sources = table([dict(row, near=near(row)) for row in everything], like=everything)
      neighbours = len([name for name in sources.column("near") if name])
      print(neighbours, "of", len(sources), "sources are near a target")

  - storeVOTable: {table: sources, file: sources.vot, format: BINARY2}
