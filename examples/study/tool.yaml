# The description of a tool. A registry record points here, and a workflow then invokes it by its identifier.
operations:
  performForURL:
    input: {image: DataHandler, threshold: 1.5}
    job:
      executable:
        spec:
          image: SEXTRACTOR # archive.py puts the name of the container image here
          command: ["${image}", -DETECT_THRESH, "${threshold}", -CATALOG_TYPE, ASCII_VOTABLE, -CATALOG_NAME, /results/sources.vot]
      datetime: {maxduration: 5m}
