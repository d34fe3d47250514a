# A small site in the manner of the draft's section 6: a fixed list of images,
# two sizes of machine, and at most an hour. Try: execplan serve --config examples/config.yaml
name: example-observatory
currency: EUR
images:
  - ghcr.io/ivoa/*
  - 127.0.0.1:5000/examples/newton:1.*
maxduration: PT1H
pools:
  - name: reduction
    cores: 2
    memory: 4
    shapes:
      - {name: small, cores: 1, memory: 1, price: 0.05}
      - {name: large, cores: 2, memory: 2, price: 0.09}
