# Square roots by the Newton-Raphson method. "make demo" builds the image, and
# puts the address of its own registry in place of 127.0.0.1:5000.
name: square-roots
executable:
  type: oci-container
  spec:
    image: 127.0.0.1:5000/examples/newton:1.0
    command: [2, 9, 1e6]
resources:
  compute:
    mincores: 0.5
    minmemory: 128MiB
datetime:
  minduration: 10m
